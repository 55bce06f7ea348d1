//! The inputs of an expression for each of some nodes, gathered from the indexes.
//!
//! Nodes whose columns hold the same values share a signature. An expression gives them the same
//! result, so it is evaluated once for them all: once per distinct value rather than once per node.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use tamarack_document::{Annotation, Node, ReadError, Tree};

use super::Selector;
use super::evaluator::{ColumnInput, Inputs, PredicateEvaluator};
use super::navigate::{ancestor_rows, span, up};
use super::selection::Selection;
use super::uris;
use crate::filter::Column;
use crate::list::ListCursor;
use crate::reader::SegmentReader;
use crate::row_set::{RowSet, gallop};
use crate::summary::PathId;
use crate::values::{ValueTable, Values};

/// What a column holds for one node, where that needs no node to be made.
#[derive(Clone, Copy)]
pub enum PlainValue<'column> {
    Nothing,
    /// One node, whose whole value is indexed and has no conversion.
    Text(&'column str),
    /// Only [`Tuples::fill`] can tell.
    Other,
}

/// A column in which each tuple has one indexed value at most, and no conversion applies.
pub struct PlainColumn<'tuples> {
    /// For each tuple, one more than its value's ordinal, or 0.
    pub codes: Vec<u32>,
    pub table: &'tuples ValueTable,
}

/// Some rows of a path, whose nodes are looked up only if they are needed.
struct Nodes {
    rows: RowSet,
    list: RefCell<ListCursor>,
}

impl Nodes {
    fn of(reader: &SegmentReader, path: PathId, rows: RowSet) -> Self {
        let list = RefCell::new(reader.segment().nodes(path));
        Self { rows, list }
    }

    #[inline]
    fn read(&self, index: usize, reader: &SegmentReader) -> Result<Node, ReadError> {
        reader.node(self.number(index)?)
    }

    #[inline]
    fn number(&self, index: usize) -> Result<u32, ReadError> {
        self.list.borrow_mut().get(self.rows.get(index))
    }
}

/// A path on which a column has nodes.
struct ColumnPath {
    nodes: Nodes,
    /// Absent where no stand-in would do, and the nodes must be read.
    values: Option<Values>,
    /// The converter's id, and the annotation through which the evaluator applies it.
    converter: Option<(u64, Annotation)>,
    /// Stands in for every node, if only their names matter.
    node_with_path_name: Option<Node>,
    /// What is added to an ordinal to tell it from those of the column's other paths.
    first_signature: u32,
}

impl ColumnPath {
    fn signatures(&self) -> u32 {
        (self.values.as_ref()).map_or(1, |values| values.table.len() as u32)
    }

    /// The ordinal of a node's term, if that is its whole value.
    #[inline]
    fn whole(&self, index: u32) -> Option<(&Values, u32)> {
        let values = self.values.as_ref()?;
        let ordinal = values.ordinals[index as usize];
        values.table.is_whole(ordinal).then_some((values, ordinal))
    }
}

/// A node, by its path's index among the column's and its own among that path's rows.
#[derive(Clone, Copy)]
struct Cell {
    target: u32,
    index: u32,
}

/// One column, for all of the rows.
#[derive(Default)]
struct ColumnCells {
    targets: Vec<ColumnPath>,
    /// In document order. Empty if there is one target, whose rows are the cells.
    cells: Vec<Cell>,
    /// For each tuple, its cells' start and end. If empty, each has the one at its own index.
    spans: Vec<(u32, u32)>,
    count_only: bool,
    /// Whether the values are URIs, which are all that is asked of the nodes.
    has_uris: bool,
}

impl ColumnCells {
    #[inline]
    fn of(&self, index: usize) -> Range<usize> {
        match self.spans.get(index) {
            Some(&(start, end)) => start as usize..end as usize,
            None => index..index + 1,
        }
    }

    #[inline]
    fn cell(&self, index: usize) -> (&ColumnPath, u32) {
        match self.cells.get(index) {
            Some(cell) => (&self.targets[cell.target as usize], cell.index),
            None => (&self.targets[0], index as u32),
        }
    }

    /// Puts the targets' nodes in document order, and gives their numbers.
    fn sort(&mut self) -> Result<Vec<u32>, ReadError> {
        let numbers = |nodes: &Nodes| nodes.list.borrow_mut().at(&nodes.rows);
        if let [only] = self.targets.as_slice() {
            return numbers(&only.nodes);
        }
        let mut all = Vec::new();
        for (target, path) in (0..).zip(&self.targets) {
            let cell = |(index, node)| (node, Cell { target, index });
            all.extend((0..).zip(numbers(&path.nodes)?).map(cell));
        }
        all.sort_by_key(|(node, _)| *node);
        let numbers;
        (numbers, self.cells) = all.into_iter().unzip();
        Ok(numbers)
    }

    fn signature_count(&self) -> u64 {
        if self.count_only {
            let longest = self.spans.iter().map(|(start, end)| end - start).max();
            return u64::from(longest.unwrap_or(1)) + 1;
        }
        1 + self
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
        let (target, index) = (span.len() == 1).then(|| self.cell(span.start))?;
        match target.whole(index) {
            Some((_, ordinal)) => Some(target.first_signature + ordinal),
            None if target.values.is_some() => None,
            None => (target.node_with_path_name.as_ref()).map(|_| target.first_signature),
        }
    }

    #[inline]
    fn plain_value(&self, index: usize) -> PlainValue<'_> {
        let span = self.of(index);
        let (target, index) = match span.len() {
            0 => return PlainValue::Nothing,
            1 if !self.has_uris => self.cell(span.start),
            _ => return PlainValue::Other,
        };
        match target.whole(index).filter(|_| target.converter.is_none()) {
            Some((values, ordinal)) => PlainValue::Text(values.table.text(ordinal)),
            None => PlainValue::Other,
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
        for (target, index) in span.map(|index| self.cell(index)) {
            let Some((Values { table, .. }, ordinal)) = target.whole(index) else {
                input.nodes.push(match &target.node_with_path_name {
                    Some(node_with_path_name) => node_with_path_name.clone(),
                    None => target.nodes.read(index as usize, reader)?,
                });
                continue;
            };
            if self.has_uris {
                input.nodes.push(uris::stand_in(table.text(ordinal))?);
                continue;
            }
            let id = target.converter.as_ref().map(|(id, _)| *id);
            let tree = match &mut input.stand_ins {
                Some((same, own, tree)) if Arc::ptr_eq(same, table) && *own == id => tree,
                other => {
                    let annotation = target.converter.clone().map(|(_, annotation)| annotation);
                    let tree = Tree::of_stand_ins(Arc::clone(table.texts()), annotation);
                    &mut other.insert((Arc::clone(table), id, tree)).2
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
    /// If the expression needs the node itself.
    nodes: Option<Nodes>,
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

    pub fn plain_column(&self) -> Option<PlainColumn<'_>> {
        let (None, [(cells, _)]) = (&self.nodes, self.columns.as_slice()) else {
            return None;
        };
        let [target] = cells.targets.as_slice() else {
            return None;
        };
        let is_plain = target.converter.is_none() && !cells.has_uris;
        let Values { ordinals, table } = target.values.as_ref().filter(|_| is_plain)?;
        if !table.are_whole(ordinals) {
            return None;
        }
        let code = |&(start, end): &(u32, u32)| match end - start {
            0 => Some(0),
            1 => Some(ordinals[start as usize] + 1),
            _ => None,
        };
        let codes = match cells.spans.is_empty() {
            true => ordinals.iter().map(|ordinal| ordinal + 1).collect(),
            false => cells.spans.iter().map(code).collect::<Option<_>>()?,
        };
        Some(PlainColumn { codes, table })
    }

    /// For a plain column whose values are all numbers: each tuple's, or NaN if it has none.
    pub fn plain_numbers(&self) -> Option<Vec<f64>> {
        let PlainColumn { codes, table } = self.plain_column()?;
        let (points, mut are_numbers) = (table.points(), true);
        let number = |code: u32| match code.checked_sub(1) {
            Some(ordinal) => {
                let number = table.number(points, ordinal);
                are_numbers &= !number.is_nan();
                number
            }
            None => f64::NAN,
        };
        let numbers = codes.into_iter().map(number).collect();
        are_numbers.then_some(numbers)
    }

    /// For one column with no conversion, and one node at most for each tuple: how many characters
    /// each tuple's has.
    pub fn plain_lengths(&self, reader: &SegmentReader) -> Result<Option<Vec<f64>>, ReadError> {
        let (None, [(cells, _)]) = (&self.nodes, self.columns.as_slice()) else {
            return Ok(None);
        };
        let is_plain = |it: &ColumnPath| it.values.is_some() && it.converter.is_none();
        let has_several = cells.spans.iter().any(|(start, end)| end - start > 1);
        if cells.count_only || cells.has_uris || has_several || !cells.targets.iter().all(is_plain)
        {
            return Ok(None);
        }
        let mut lengths = vec![0.0; self.len];
        for (index, length) in lengths.iter_mut().enumerate() {
            for (target, index) in cells.of(index).map(|index| cells.cell(index)) {
                *length = match target.whole(index) {
                    Some((values, ordinal)) => characters(values.table.text(ordinal)),
                    None => characters(&target.nodes.read(index as usize, reader)?.string_value()?),
                };
            }
        }
        Ok(Some(lengths))
    }

    /// Whether all tuples are known to be the same, as they are if they have only their path's name.
    pub fn are_alike(&self) -> bool {
        let is_name = |it: &ColumnPath| it.values.is_none() && it.node_with_path_name.is_some();
        let is_one_name = |(cells, _): &(ColumnCells, u64)| {
            cells.spans.is_empty() && matches!(&cells.targets[..], [only] if is_name(only))
        };
        self.nodes.is_none() && self.columns.iter().all(is_one_name)
    }

    /// Adds the numbers of the nodes that [`Self::fill`] would read.
    pub fn list_reads(&self, index: usize, nodes: &mut Vec<u32>) -> Result<(), ReadError> {
        nodes.extend((self.nodes.as_ref().map(|own| own.number(index))).transpose()?);
        for (cells, _) in self.columns.iter().filter(|(cells, _)| !cells.count_only) {
            for (target, index) in cells.of(index).map(|index| cells.cell(index)) {
                if target.whole(index).is_none() && target.node_with_path_name.is_none() {
                    nodes.push(target.nodes.number(index as usize)?);
                }
            }
        }
        Ok(())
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
            Some(nodes) => Some(nodes.read(index, reader)?),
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
        let mut tuples = Tuples {
            len: rows.len(),
            nodes: reads_node.then(|| Nodes::of(self.reader, path, rows.clone())),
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
            count_only: column.count_only,
            has_uris: column.uri.is_some(),
            ..ColumnCells::default()
        };
        let Some(top) = (0..column.up).try_fold(path, |path, _| summary.parent(path)) else {
            cells.spans = vec![(0, 0); rows.len()];
            return Ok(cells);
        };
        let start = up(segment, path, rows, top)?;
        let reached = self.follow(Selection::of_path(top, start), &column.steps)?;
        let has_one_each = matches!(reached.parts.as_slice(), [(only, found)]
            if summary.anchor(*only) == summary.anchor(top)
                && summary.anchor(path) == summary.anchor(top)
                && found.len() == rows.len());
        let mut first_signature = 1;
        for (target, rows) in reached.parts {
            let found = column_path(self.reader, column, target, rows, first_signature)?;
            first_signature += found.signatures();
            cells.targets.push(found);
        }
        if has_one_each {
            return Ok(cells);
        }
        if column.count_only && summary.path(top).count == 1 {
            let count = cells.targets.iter().map(|it| it.nodes.rows.len() as u32);
            cells.spans = vec![(0, count.sum()); rows.len()];
            return Ok(cells);
        }
        let (found, mut top_nodes, mut at) = (cells.sort()?, segment.nodes(top), 0);
        for row in ancestor_rows(segment, path, rows, top)? {
            let span = span(&mut top_nodes, row..row + 1)?;
            at = gallop(&found, at, span.start);
            (cells.spans).push((at as u32, gallop(&found, at, span.end) as u32));
        }
        Ok(cells)
    }
}

#[inline]
fn characters(text: &str) -> f64 {
    let count = match text.is_ascii() {
        true => text.len(),
        false => text.chars().count(),
    };
    count as f64
}

fn column_path(
    reader: &SegmentReader,
    column: &Column,
    path: PathId,
    rows: RowSet,
    first_signature: u32,
) -> Result<ColumnPath, ReadError> {
    let segment = reader.segment();
    let has_values = !(column.count_only || column.names_only || column.uri.is_some())
        && segment.summary().has_untyped_values(path);
    let (terms, converter) = match &column.field {
        Some(field) => reader.field_terms(field, path)?.unzip(),
        None if has_values => (Some(segment.column(path)), reader.converter_of(path)?),
        None => (None, None),
    };
    let values = match column.uri {
        Some(kind) => Some(uris::of_rows(segment, path, &rows, kind)?),
        None => terms.map(|mut terms| terms.values(&rows)).transpose()?,
    };
    Ok(ColumnPath {
        nodes: Nodes::of(reader, path, rows),
        values,
        converter: converter.map(|converter| (converter.id(), converter.annotation())),
        node_with_path_name: (column.names_only.then(|| segment.node_with_path_name(path)))
            .flatten(),
        first_signature,
    })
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
