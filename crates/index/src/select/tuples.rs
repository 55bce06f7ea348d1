//! The inputs of an expression for each of some nodes, gathered from the indexes.
//!
//! Nodes whose columns hold the same values share a signature. An expression gives them the same
//! result, so it is evaluated once for them all: once per distinct value rather than once per node.

use std::sync::Arc;

use foldhash::HashMap;
use tamarack_document::{Annotation, Node, ReadError, Tree};

use super::Selector;
use super::evaluator::{ColumnInput, Inputs, PredicateEvaluator};
use super::navigate::ancestor_rows;
use super::selection::Selection;
use super::uris;
use crate::filter::Column;
use crate::reader::SegmentReader;
use crate::row_set::{RowSet, gallop};
use crate::summary::PathId;
use crate::values::ValueColumn;

/// What a column holds for one node, where that needs no node to be made.
#[derive(Clone, Copy)]
pub enum PlainValue<'column> {
    Nothing,
    /// One node, whose whole value is indexed and has no conversion.
    Text(&'column str),
    /// Only [`Tuples::fill`] can tell.
    Other,
}

/// A path on which a column has nodes.
struct ColumnPath {
    nodes: Arc<Vec<u32>>,
    /// Absent where no stand-in would do, and the nodes must be read.
    values: Option<Arc<ValueColumn>>,
    /// The converter's id, and the annotation through which the evaluator applies it.
    converter: Option<(u64, Annotation)>,
    /// Stands in for every node, if only their names matter.
    node_with_path_name: Option<Node>,
    /// If only URIs matter: by row, the document whose URI a node has. The other nodes are read.
    documents: Option<HashMap<u32, u32>>,
    /// What is added to an ordinal to tell it from those of the column's other paths.
    first_signature: u32,
}

impl ColumnPath {
    fn signatures(&self) -> u32 {
        self.values
            .as_ref()
            .map_or(1, |values| values.is_whole.len() as u32)
    }
}

#[derive(Clone, Copy)]
struct Cell {
    target: u32,
    row: u32,
}

/// One column, for all of the rows.
struct ColumnCells {
    targets: Vec<ColumnPath>,
    cells: Vec<Cell>,
    /// For each tuple, its cells' start and end. If empty, each has the one at its own index.
    spans: Vec<(u32, u32)>,
    count_only: bool,
    /// If only URIs matter, how many documents there are. Each has a signature.
    uri_count: u32,
}

impl ColumnCells {
    #[inline]
    fn of(&self, index: usize) -> std::ops::Range<usize> {
        match self.spans.get(index) {
            Some(&(start, end)) => start as usize..end as usize,
            None => index..index + 1,
        }
    }

    fn signature_count(&self) -> u64 {
        if self.count_only {
            let longest = self.spans.iter().map(|(start, end)| end - start).max();
            return u64::from(longest.unwrap_or(1)) + 1;
        }
        1 + u64::from(self.uri_count)
            + self
                .targets
                .iter()
                .map(|target| u64::from(target.signatures()))
                .sum::<u64>()
    }

    #[inline]
    fn signature(&self, index: usize) -> Option<u32> {
        let span = self.of(index);
        if self.count_only || span.is_empty() {
            return Some(span.len() as u32);
        }
        let cell = self.cells[span.start];
        let target = &self.targets[cell.target as usize];
        if let Some(documents) = &target.documents {
            let document = documents.get(&cell.row).filter(|_| span.len() == 1);
            return document.map(|document| 1 + document);
        }
        let Some(values) = &target.values else {
            return (span.len() == 1 && target.node_with_path_name.is_some())
                .then_some(target.first_signature);
        };
        let ordinal = values.ordinals[cell.row as usize];
        (span.len() == 1 && values.is_whole[ordinal as usize])
            .then_some(target.first_signature + ordinal)
    }

    #[inline]
    fn plain_value(&self, index: usize) -> PlainValue<'_> {
        let cell = match self.cells[self.of(index)] {
            [] => return PlainValue::Nothing,
            [only] => only,
            _ => return PlainValue::Other,
        };
        let target = &self.targets[cell.target as usize];
        let (Some(values), None) = (&target.values, &target.converter) else {
            return PlainValue::Other;
        };
        let ordinal = values.ordinals[cell.row as usize];
        match values.is_whole[ordinal as usize] {
            true => PlainValue::Text(values.values.rows.value(ordinal)),
            false => PlainValue::Other,
        }
    }

    fn fill(
        &self,
        index: usize,
        reader: &SegmentReader,
        input: &mut ColumnInput,
    ) -> Result<(), ReadError> {
        let span = self.of(index);
        input.count = span.len() as u32;
        input.nodes.clear();
        if self.count_only {
            return Ok(());
        }
        for cell in &self.cells[span] {
            let target = &self.targets[cell.target as usize];
            if let Some(&document) = target.documents.as_ref().and_then(|it| it.get(&cell.row)) {
                input.nodes.push(uris::stand_in(reader, document)?);
                continue;
            }
            let indexed = target.values.as_ref().and_then(|values| {
                let ordinal = values.ordinals[cell.row as usize];
                values.is_whole[ordinal as usize].then_some((values, ordinal))
            });
            let Some((values, ordinal)) = indexed else {
                input.nodes.push(match &target.node_with_path_name {
                    Some(node_with_path_name) => node_with_path_name.clone(),
                    None => reader.node(target.nodes[cell.row as usize])?,
                });
                continue;
            };
            let id = target.converter.as_ref().map(|(id, _)| *id);
            let tree = match &mut input.stand_ins {
                Some((same, own, tree)) if Arc::ptr_eq(same, values) && *own == id => tree,
                other => {
                    let annotation = target.converter.clone().map(|(_, annotation)| annotation);
                    let tree = Tree::of_stand_ins(Arc::clone(&values.values), annotation);
                    &mut other.insert((Arc::clone(values), id, tree)).2
                }
            };
            input.nodes.push(tree.node(ordinal)?);
        }
        Ok(())
    }
}

/// The inputs for each of some rows of one path, by their index among those rows.
pub struct Tuples {
    len: usize,
    /// The rows and their path's nodes, if the expression needs the node itself.
    nodes: Option<(RowSet, Arc<Vec<u32>>)>,
    /// Each with the number of signatures that it can have.
    columns: Vec<(ColumnCells, u64)>,
    /// How many signatures there can be, unless tuples have none.
    signature_count: Option<u64>,
}

impl Tuples {
    /// A number for each tuple. `make` is called once per signature, and where possible in the
    /// order of the signatures, which is that of the values in memory.
    pub fn evaluate_per_signature<E: From<ReadError>>(
        &self,
        reader: &SegmentReader,
        mut make: impl FnMut(&Inputs) -> Result<u32, E>,
    ) -> Result<Vec<u32>, E> {
        const NONE: u64 = u64::MAX;
        let signatures: Vec<u64> = (0..self.len)
            .map(|index| self.signature(index).unwrap_or(NONE))
            .collect();
        let mut inputs = Inputs::default();
        let mut evaluate = |index: usize| {
            self.fill(index, reader, &mut inputs)?;
            make(&inputs)
        };
        let mut memo = SignatureMemo::for_tuples(self);
        if let SignatureMemo::Dense(slots) = &mut memo {
            for (index, &signature) in (1..)
                .zip(&signatures)
                .filter(|(_, signature)| **signature != NONE)
            {
                slots[signature as usize] = index;
            }
            for slot in slots.iter_mut().filter(|slot| **slot > 0) {
                *slot = evaluate(*slot as usize - 1)? + 1;
            }
        }
        let mut numbers = Vec::with_capacity(self.len);
        for (index, signature) in signatures.into_iter().enumerate() {
            numbers.push(match (signature != NONE).then(|| memo.get(signature)) {
                Some(Some(known)) => known,
                Some(None) => evaluate(index).inspect(|&number| memo.set(signature, number))?,
                None => evaluate(index)?,
            });
        }
        Ok(numbers)
    }

    /// For tuples that are one column and no more. Values lie in their dictionary's order, so each
    /// is likely a cache miss; in a loop this short the processor overlaps the misses.
    pub fn plain_values(&self) -> Option<Vec<PlainValue<'_>>> {
        let (None, [(cells, _)]) = (&self.nodes, self.columns.as_slice()) else {
            return None;
        };
        let values = (0..self.len).map(|index| cells.plain_value(index));
        (!cells.count_only).then(|| values.collect())
    }

    /// Equal only for tuples that no expression can tell apart.
    #[inline]
    pub fn signature(&self, index: usize) -> Option<u64> {
        self.signature_count?;
        self.columns.iter().try_fold(0, |combined, (cells, count)| {
            Some(combined * count + u64::from(cells.signature(index)?))
        })
    }

    #[inline]
    pub fn fill(
        &self,
        index: usize,
        reader: &SegmentReader,
        inputs: &mut Inputs,
    ) -> Result<(), ReadError> {
        inputs.node = match &self.nodes {
            Some((rows, nodes)) => Some(reader.node(nodes[rows.get(index) as usize])?),
            None => None,
        };
        if inputs.columns.len() != self.columns.len() {
            inputs
                .columns
                .resize_with(self.columns.len(), ColumnInput::default);
        }
        for ((cells, _), input) in self.columns.iter().zip(&mut inputs.columns) {
            cells.fill(index, reader, input)?;
        }
        Ok(())
    }
}

impl<E: PredicateEvaluator> Selector<'_, E> {
    pub fn tuples(
        &mut self,
        path: PathId,
        rows: &RowSet,
        columns: &[Column],
        reads_node: bool,
    ) -> Result<Tuples, E::Error> {
        let nodes = reads_node.then(|| self.segment().nodes(path)).transpose()?;
        let mut tuples = Tuples {
            len: rows.len(),
            nodes: nodes.map(|nodes| (rows.clone(), nodes)),
            columns: Vec::new(),
            signature_count: (!reads_node).then_some(1),
        };
        for column in columns {
            let cells = self.cells(path, rows, column)?;
            let count = cells.signature_count();
            tuples.signature_count = tuples
                .signature_count
                .and_then(|all| all.checked_mul(count));
            tuples.columns.push((cells, count));
        }
        Ok(tuples)
    }

    fn cells(
        &mut self,
        path: PathId,
        rows: &RowSet,
        column: &Column,
    ) -> Result<ColumnCells, E::Error> {
        let segment = self.segment();
        let summary = segment.summary();
        let mut cells = ColumnCells {
            targets: Vec::new(),
            cells: Vec::new(),
            spans: Vec::new(),
            count_only: column.count_only,
            uri_count: column.uri.map_or(0, |_| segment.document_count()),
        };
        let Some(top) = (0..column.up).try_fold(path, |path, _| summary.parent(path)) else {
            cells.spans = vec![(0, 0); rows.len()];
            return Ok(cells);
        };
        let start = super::navigate::up(segment, path, rows, top)?;
        let reached = self.follow(Selection::of_path(top, start), &column.steps)?;
        let mut first_signature = 1;
        for (target, (target_path, target_rows)) in (0..).zip(&reached.parts) {
            let has_values = !(column.count_only || column.names_only || column.uri.is_some())
                && summary.has_untyped_values(*target_path);
            let (values, converter) = match &column.field {
                Some(field) => self.reader.field_terms(field, *target_path)?.unzip(),
                None if has_values => (
                    Some(segment.values_by_row(*target_path)?),
                    self.reader.converter_of(*target_path)?,
                ),
                None => (None, None),
            };
            let found = ColumnPath {
                nodes: segment.nodes(*target_path)?,
                values,
                converter: converter.map(|converter| (converter.id(), converter.annotation())),
                node_with_path_name: column
                    .names_only
                    .then(|| segment.node_with_path_name(*target_path))
                    .flatten(),
                documents: (column.uri)
                    .map(|kind| uris::documents_by_row(segment, *target_path, target_rows, kind))
                    .transpose()?,
                first_signature,
            };
            first_signature += found.signatures();
            cells.targets.push(found);
            cells
                .cells
                .extend(target_rows.iter().map(|row| Cell { target, row }));
        }
        if let [(only, found)] = reached.parts.as_slice()
            && summary.anchor(*only) == summary.anchor(top)
            && summary.anchor(path) == summary.anchor(top)
            && found.len() == rows.len()
        {
            return Ok(cells);
        }
        let node_of = |cell: &Cell| cells.targets[cell.target as usize].nodes[cell.row as usize];
        if cells.targets.len() > 1 {
            cells.cells.sort_by_key(node_of);
        }
        let found: Vec<u32> = cells.cells.iter().map(node_of).collect();
        let top_nodes = segment.nodes(top)?;
        let mut at = 0;
        for ancestor_row in ancestor_rows(segment, path, rows, top)? {
            let span = super::navigate::span(&top_nodes, ancestor_row);
            at = gallop(&found, at, span.start);
            cells
                .spans
                .push((at as u32, gallop(&found, at, span.end) as u32));
        }
        Ok(cells)
    }
}

/// A number remembered for each signature.
pub enum SignatureMemo {
    /// One more than the number, or 0.
    Dense(Vec<u32>),
    Sparse(HashMap<u64, u32>),
}

impl SignatureMemo {
    pub fn for_tuples(tuples: &Tuples) -> Self {
        match tuples.signature_count {
            Some(count) if count <= 16 * tuples.len as u64 => Self::Dense(vec![0; count as usize]),
            _ => Self::Sparse(HashMap::default()),
        }
    }

    #[inline]
    pub fn get(&self, signature: u64) -> Option<u32> {
        match self {
            Self::Dense(numbers) => numbers[signature as usize].checked_sub(1),
            Self::Sparse(numbers) => numbers.get(&signature).copied(),
        }
    }

    #[inline]
    pub fn set(&mut self, signature: u64, number: u32) {
        match self {
            Self::Dense(numbers) => numbers[signature as usize] = number + 1,
            Self::Sparse(numbers) => {
                numbers.insert(signature, number);
            }
        }
    }
}
