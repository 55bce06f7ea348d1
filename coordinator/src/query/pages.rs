//! The rows that shards send: decoding their items, and merging them into document order.

use std::cell::{OnceCell, RefCell};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tamarack_document::encoding::{decode_names, decode_table};
use tamarack_document::varint::Decoder;
use tamarack_document::{Fragment, QName, Rows as TextRows, Table, Tree};
use tamarack_proto::Pages;
use tamarack_proto::shard::{
    self as api, Cost, EvaluateRequest, EvaluateResponse, Failure, GroupsPage, ItemKind,
};
use tamarack_xquery::value::{Array, Atomic, Item, Sequence, SequenceBuilder, stand_ins};
use tamarack_xquery::{Error, Flow, Result, Sink, memory_for_buffers};

use super::store::{Filters, Shard};

/// So many pages of each shard may be in memory at once. Together they keep to a buffer's share of
/// the query's memory.
const PAGES_OF_A_SHARD: usize = 4;
const LEAST_PAGE_BYTES: usize = 64 << 10;

/// Sorts as document order does.
pub type Order = (u64, u64, u32);

pub fn error_of(failure: Failure) -> Error {
    Error::named(
        QName::new(&failure.code_prefix, &failure.code_namespace, &failure.code),
        failure.message,
    )
}

pub fn malformed() -> Error {
    Error::storage("a shard's reply is malformed")
}

pub fn add_cost(total: &mut Cost, more: Option<Cost>) {
    let more = more.unwrap_or_default();
    total.candidates += more.candidates;
    total.documents_read += more.documents_read;
    total.fragments_read += more.fragments_read;
    total.index_bytes_read += more.index_bytes_read;
}

struct Page {
    shard: Rc<Shard>,
    response: EvaluateResponse,
    outputs: usize,
    /// For each output of each row, its first item; and then the number of items.
    item_starts: Vec<u32>,
    /// For each item, where its text starts; and then the text's end.
    text_starts: Vec<u32>,
    names: OnceCell<Arc<Vec<QName>>>,
    /// A text node for each item, of which those of stand-ins have their values.
    stand_ins: OnceCell<Rc<Tree>>,
    latest_document: RefCell<Option<(u32, Rc<Tree>)>>,
}

impl Page {
    fn new(shard: Rc<Shard>, response: EvaluateResponse, outputs: usize) -> Result<Page> {
        let starts = |lengths: &mut dyn Iterator<Item = u32>| {
            let mut starts = vec![0u32];
            starts.extend(lengths.scan(0u32, |end, length| {
                *end = end.saturating_add(length);
                Some(*end)
            }));
            starts
        };
        let text_length = |item: &api::Item| match item.kind() {
            ItemKind::String
            | ItemKind::Untyped
            | ItemKind::Atomic
            | ItemKind::Line
            | ItemKind::StandIn
            | ItemKind::ConvertedStandIn => item.number as u32,
            _ => 0,
        };
        let mut item_starts = starts(&mut response.lengths.iter().copied());
        if item_starts.last() != Some(&(response.items.len() as u32)) {
            return Err(malformed());
        }
        // A row that ends in an error lacks its later outputs.
        item_starts.resize(
            response.rows.len() * outputs + 1,
            response.items.len() as u32,
        );
        Ok(Page {
            text_starts: starts(&mut response.items.iter().map(text_length)),
            item_starts,
            shard,
            response,
            outputs,
            names: OnceCell::new(),
            stand_ins: OnceCell::new(),
            latest_document: RefCell::default(),
        })
    }

    fn text(&self, index: usize) -> Result<&str> {
        let text = self
            .response
            .text
            .get(self.text_starts[index] as usize..self.text_starts[index + 1] as usize);
        text.ok_or_else(malformed)
    }

    fn type_name(&self, item: &api::Item) -> Result<&str> {
        Ok(self
            .response
            .types
            .get(item.reference as usize)
            .ok_or_else(malformed)?)
    }

    fn table(&self, rows: &[u8]) -> Result<Arc<Table>> {
        let names = match self.names.get() {
            Some(names) => names,
            None => {
                let names = decode_names(&mut Decoder::new(&self.response.names))?;
                self.names.get_or_init(|| Arc::new(names))
            }
        };
        Ok(Arc::new(decode_table(
            &mut Decoder::new(rows),
            Arc::clone(names),
        )?))
    }

    fn document(&self, reference: u32) -> Result<Rc<Tree>> {
        let mut latest = self.latest_document.borrow_mut();
        if let Some((_, tree)) = latest.as_ref().filter(|(same, _)| *same == reference) {
            return Ok(Rc::clone(tree));
        }
        let document = self
            .response
            .documents
            .get(reference as usize)
            .ok_or_else(malformed)?;
        let tree = self.shard.tree(document);
        if !document.rows.is_empty() {
            tree.preload(Fragment::of_table(self.table(&document.rows)?, 0));
        }
        *latest = Some((reference, Rc::clone(&tree)));
        Ok(tree)
    }

    fn stand_ins(&self) -> &Rc<Tree> {
        self.stand_ins.get_or_init(|| {
            let mut rows =
                TextRows::with_capacity(self.response.items.len(), self.response.text.len());
            (0..self.response.items.len())
                .for_each(|index| rows.push_text(self.text(index).unwrap_or_default()));
            let names = Arc::default();
            Tree::of_stand_ins(Arc::new(Table { rows, names }), None)
        })
    }

    /// The constructed trees of some items, made in the order in which the shard made them.
    fn trees(&self, items: Range<usize>) -> Result<Vec<(u32, Rc<Tree>)>> {
        let constructed = self.response.items[items]
            .iter()
            .filter(|item| item.kind() == ItemKind::ConstructedNode);
        let tree = |item: &api::Item| {
            Some((
                item.reference,
                self.response.trees.get(item.reference as usize)?,
            ))
        };
        let mut trees = constructed
            .map(tree)
            .collect::<Option<Vec<_>>>()
            .ok_or_else(malformed)?;
        trees.sort_by_key(|(_, tree)| tree.order);
        trees.dedup_by_key(|(reference, _)| *reference);
        let make = |(reference, tree): (u32, &api::ConstructedTree)| {
            Ok((
                reference,
                Tree::constructed(
                    self.table(
                        self.response
                            .tree_rows
                            .get(tree.start as usize..)
                            .ok_or_else(malformed)?,
                    )?,
                    None,
                    None,
                ),
            ))
        };
        let mut made = trees.into_iter().map(make).collect::<Result<Vec<_>>>()?;
        made.sort_by_key(|(reference, _)| *reference);
        Ok(made)
    }

    #[inline]
    fn item(&self, index: usize, trees: &[(u32, Rc<Tree>)]) -> Result<Item> {
        let item = &self.response.items[index];
        Ok(match item.kind() {
            ItemKind::Integer => item.number.into(),
            ItemKind::Double => f64::from_bits(item.number as u64).into(),
            ItemKind::String => Atomic::string(self.text(index)?).into(),
            ItemKind::Untyped => Atomic::untyped(self.text(index)?).into(),
            ItemKind::Atomic => Atomic::from_wire(self.type_name(item)?, self.text(index)?)?.into(),
            ItemKind::StandIn => self.stand_ins().node(index as u32)?.into(),
            ItemKind::ConvertedStandIn => {
                let value = Atomic::from_wire(self.type_name(item)?, self.text(index)?)?;
                stand_ins([value]).node(0)?.into()
            }
            ItemKind::StoredNode => self
                .document(item.reference)?
                .node(item.number as u32)?
                .into(),
            ItemKind::ConstructedNode => {
                let found =
                    trees.binary_search_by_key(&item.reference, |(reference, _)| *reference);
                trees[found.map_err(|_| malformed())?]
                    .1
                    .node(item.number as u32)?
                    .into()
            }
            ItemKind::Line | ItemKind::Unspecified => return Err(malformed()),
        })
    }
}

/// The residual's values for one node, or for several that share them.
#[derive(Clone)]
pub struct Row {
    page: Rc<Page>,
    index: usize,
}

impl Row {
    fn header(&self) -> &api::Row {
        &self.page.response.rows[self.index]
    }

    pub fn order(&self) -> Order {
        self.header().place.unwrap_or_default().order()
    }

    pub fn binding(&self) -> usize {
        self.header().binding as usize
    }

    pub fn weight(&self) -> u64 {
        self.header().weight
    }

    fn indexes(&self, output: usize) -> Range<usize> {
        let at = self.index * self.page.outputs + output;
        self.page.item_starts[at] as usize..self.page.item_starts[at + 1] as usize
    }

    /// Each call makes the constructed nodes anew.
    pub fn items(&self, output: usize) -> impl Iterator<Item = Result<Item>> {
        let indexes = self.indexes(output);
        let trees = match self.page.response.trees.is_empty() {
            true => Ok(Vec::new()),
            false => self.page.trees(indexes.clone()),
        };
        indexes.map(move |index| self.page.item(index, trees.as_ref().map_err(Error::clone)?))
    }

    pub fn sequence(&self, output: usize) -> Result<Sequence> {
        let mut items = SequenceBuilder::default();
        self.items(output).try_for_each(|item| items.push(item?))?;
        Ok(items.finish())
    }

    /// An array of its outputs from one on.
    pub fn array(&self, first: usize) -> Result<Item> {
        let members = (first..self.page.outputs).map(|output| self.sequence(output));
        Ok(Array::new(members.collect::<Result<_>>()?).into())
    }

    /// A row of one output as its items, and any other as an array.
    pub fn give(&self, sink: Sink<'_>) -> Result<Flow> {
        if self.page.outputs > 1 {
            return sink(self.array(0)?);
        }
        for item in self.items(0) {
            if sink(item?)?.is_break() {
                return Ok(Flow::Break(()));
            }
        }
        Ok(Flow::Continue(()))
    }

    /// The type and text of each item of a row that a shard has written out.
    pub fn lines(&self) -> impl Iterator<Item = Result<(&str, &str)>> {
        let page = &*self.page;
        self.indexes(0).map(|index| {
            Ok((
                page.type_name(&page.response.items[index])?,
                page.text(index)?,
            ))
        })
    }

    /// The error that follows the row's items, and ends the stream.
    pub fn failure(&self) -> Option<Error> {
        let response = &self.page.response;
        response
            .failure
            .as_ref()
            .filter(|_| self.index + 1 == response.rows.len())
            .cloned()
            .map(error_of)
    }
}

struct Cursor {
    shard: Rc<Shard>,
    pages: Pages<EvaluateResponse>,
    row: Option<Row>,
    is_last: bool,
}

/// The rows of one request to each of several shards, which all work on it at once.
pub struct Rows {
    cursors: Vec<Cursor>,
    outputs: usize,
    heads: BinaryHeap<Reverse<(Order, usize)>>,
    /// The cursors that must move before the next row is known.
    behind: Vec<usize>,
    pub cost: Cost,
    /// The time spent waiting for pages.
    pub waited: Duration,
}

impl Rows {
    pub fn start(filters: Filters, request: &EvaluateRequest) -> Rows {
        let page_bytes = memory_for_buffers() / (PAGES_OF_A_SHARD * filters.len().max(1));
        let start = |(shard, filter): (Rc<Shard>, api::Filter)| Cursor {
            pages: shard.evaluate(EvaluateRequest {
                filter: Some(filter),
                page_bytes: Some(page_bytes.max(LEAST_PAGE_BYTES) as u64),
                ..request.clone()
            }),
            shard,
            row: None,
            is_last: false,
        };
        let cursors: Vec<_> = filters.into_iter().map(start).collect();
        let has_node = request.mode() == api::EvaluateMode::Top;
        Rows {
            behind: (0..cursors.len()).rev().collect(),
            cursors,
            outputs: request.outputs.len().max(1) + usize::from(has_node),
            heads: BinaryHeap::new(),
            cost: Cost::default(),
            waited: Duration::ZERO,
        }
    }

    fn next_response(&mut self, cursor: usize) -> Result<Option<EvaluateResponse>> {
        let cursor = &mut self.cursors[cursor];
        if cursor.is_last {
            return Ok(None);
        }
        let cut_short = || Err(tonic::Status::unavailable("a shard's reply was cut short"));
        let asked = Instant::now();
        let response = cursor.pages.next().unwrap_or_else(cut_short);
        self.waited += asked.elapsed();
        let response = response.map_err(|status| cursor.shard.fault.record(status))?;
        add_cost(&mut self.cost, response.cost);
        cursor.is_last = response.last;
        Ok(Some(response))
    }

    /// The shard's next page that has rows. A failure that belongs to no row is an error.
    fn next_page(&mut self, cursor: usize) -> Result<Option<Rc<Page>>> {
        while let Some(mut response) = self.next_response(cursor)? {
            if !response.rows.is_empty() {
                return Ok(Some(Rc::new(Page::new(
                    Rc::clone(&self.cursors[cursor].shard),
                    response,
                    self.outputs,
                )?)));
            }
            if let Some(failure) = response.failure.take() {
                return Err(error_of(failure));
            }
        }
        Ok(None)
    }

    /// The next row in document order.
    pub fn next(&mut self) -> Result<Option<Row>> {
        while let Some(cursor) = self.behind.pop() {
            let row = match self.cursors[cursor].row.take() {
                Some(Row { page, index }) if index + 1 < page.response.rows.len() => Some(Row {
                    page,
                    index: index + 1,
                }),
                _ => self.next_page(cursor)?.map(|page| Row { page, index: 0 }),
            };
            self.heads
                .extend(row.as_ref().map(|row| Reverse((row.order(), cursor))));
            self.cursors[cursor].row = row;
        }
        let Some(Reverse((_, cursor))) = self.heads.pop() else {
            return Ok(None);
        };
        self.behind.push(cursor);
        Ok(self.cursors[cursor].row.clone())
    }

    /// Visits all responses, each with the index of its shard, until `take` gives false. A failure
    /// is an error.
    fn each_response(
        &mut self,
        mut take: impl FnMut(&Self, usize, EvaluateResponse) -> Result<bool>,
    ) -> Result<bool> {
        // Taking a page from each shard in turn keeps them all at work.
        while !self.cursors.iter().all(|cursor| cursor.is_last) {
            for cursor in 0..self.cursors.len() {
                let Some(mut response) = self.next_response(cursor)? else {
                    continue;
                };
                if let Some(failure) = response.failure.take() {
                    return Err(error_of(failure));
                } else if !take(self, cursor, response)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// As [`Self::each_response`], for pages of groups.
    pub fn each_group_page(
        &mut self,
        mut take: impl FnMut(usize, GroupsPage) -> Result<bool>,
    ) -> Result<bool> {
        self.each_response(|_, shard, response| {
            (response.groups.into_iter())
                .try_fold(true, |goes_on, page| Ok(goes_on && take(shard, page)?))
        })
    }

    /// All rows, in no order.
    pub fn all(&mut self) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        self.each_response(|all, cursor, response| {
            let shard = Rc::clone(&all.cursors[cursor].shard);
            let page = Rc::new(Page::new(shard, response, all.outputs)?);
            rows.extend((0..page.response.rows.len()).map(|index| Row {
                page: Rc::clone(&page),
                index,
            }));
            Ok(true)
        })?;
        Ok(rows)
    }
}
