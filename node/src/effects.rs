//! What a write would do to a shard's documents, worked out before anything is changed.

use std::sync::Arc;

use roaring::RoaringBitmap;
use tamarack_index::DocumentOrder;
use tamarack_proto::shard::{Precondition, Trim};
use tamarack_proto::{file_of_record, record_number};
use xxhash_rust::xxh3::xxh3_128;

use crate::contents::{Contents, Intent, OpenTransaction};
use crate::error::Result;
use crate::lifetimes::Groups;
use crate::snapshot::LiveSegment;
use crate::store::SegmentId;

/// A new document, as far as deciding what it replaces needs it.
pub struct Arrival {
    pub uri: String,
    pub order: DocumentOrder,
    pub number: u32,
}

/// New documents of one segment, by ascending URI. No two have the same.
pub struct Arrivals {
    pub segment: SegmentId,
    pub documents: Vec<Arrival>,
}

impl Arrivals {
    pub fn numbers(&self) -> RoaringBitmap {
        self.documents
            .iter()
            .map(|arrival| arrival.number)
            .collect()
    }

    fn read(live: &LiveSegment, numbers: &RoaringBitmap) -> Result<Arrivals> {
        let segment = live.stored.index.with_cache(None);
        let (mut uris, mut table) = (segment.uris(), segment.documents());
        let mut documents = Vec::with_capacity(numbers.len() as usize);
        for number in numbers {
            let (uri, order) = (uris.text(number)?.to_owned(), table.get(number)?.order);
            documents.push(Arrival { uri, order, number });
        }
        documents.sort_unstable_by(|one, other| one.uri.cmp(&other.uri));
        let segment = live.stored.id;
        Ok(Arrivals { segment, documents })
    }
}

/// The key of a note with the sequence number of a split file's latest complete load.
pub fn file_key(uri: &str) -> Vec<u8> {
    [&b"file"[..], &xxh3_128(uri.as_bytes()).to_be_bytes()].concat()
}

/// The documents are by segment.
#[derive(Default)]
pub struct Effects {
    pub born: Groups,
    pub replaced: Groups,
    pub removed: Groups,
    /// The deletions that name no document.
    pub missing: Vec<String>,
    /// Another transaction that has prepared a change of one of the same URIs.
    pub blocker: Option<u64>,
    /// Whether a document that it meets is of a later version than its own.
    pub is_late: bool,
}

fn has(groups: &Groups, segment: SegmentId, document: u32) -> bool {
    groups.get(&segment).is_some_and(|it| it.contains(document))
}

type NoteReader<'write> = &'write dyn Fn(&[u8]) -> Result<Option<Vec<u8>>>;

pub struct Forecast<'write> {
    contents: &'write Contents,
    intent: &'write Intent,
    /// 0 if the write has none.
    transaction: u64,
    /// Of the write, if it can be late.
    version: Option<u64>,
    notes: NoteReader<'write>,
    /// The other prepared transactions that have removals.
    removing: Vec<&'write OpenTransaction>,
    effects: Effects,
}

impl<'write> Forecast<'write> {
    pub fn new(
        contents: &'write Contents,
        intent: &'write Intent,
        transaction: u64,
        version: Option<u64>,
        notes: NoteReader<'write>,
    ) -> Self {
        let removes =
            |it: &&OpenTransaction| it.id() != transaction && it.record.intent.has_removals();
        Self {
            contents,
            intent,
            transaction,
            version,
            notes,
            removing: contents.prepared().filter(removes).collect(),
            effects: Effects::default(),
        }
    }

    /// The documents that the transaction has staged come first, then `own`, and then the removals.
    pub fn run(mut self, own: Option<&Arrivals>) -> Result<Effects> {
        for live in &self.contents.segments {
            if let Some(staged) = live.births.staged.get(&self.transaction) {
                self.store(&Arrivals::read(live, staged)?)?;
            }
        }
        own.map_or(Ok(()), |own| self.store(own))?;
        for trim in &self.intent.trims {
            self.trim(trim)?;
        }
        for retirement in &self.intent.retirements {
            self.delete(&retirement.uri, retirement.sequence_number)?;
        }
        for uri in &self.intent.deletions {
            if !self.delete(uri, u64::MAX)? {
                self.effects.missing.push(uri.clone());
            }
        }
        self.effects
            .born
            .retain(|_, documents| !documents.is_empty());
        Ok(self.effects)
    }

    /// Those that may have a document which is alive, locked, or new with this write.
    fn segments(&self) -> Vec<&'write LiveSegment> {
        let matters = |live: &&LiveSegment| {
            live.live_documents() > 0
                || live.has_staged()
                || self.effects.born.contains_key(&live.stored.id)
        };
        self.contents.segments.iter().filter(matters).collect()
    }

    fn touch_uri(&mut self, uri: &str) {
        if let Some(other) = self.removing.iter().find(|it| it.may_remove(uri)) {
            self.effects.blocker = Some(other.id());
        }
    }

    /// Notes any conflict over a document, and says whether it is there at this point of the write.
    fn touch(&mut self, live: &LiveSegment, document: u32) -> Result<bool> {
        let (effects, id) = (&mut self.effects, live.stored.id);
        if !live.dead.contains(document) {
            if let Some(version) = self.version.filter(|&it| live.births.latest() > it) {
                effects.is_late |= live.version_of(document)? > version;
            }
            return Ok(
                !has(&effects.replaced, id, document) && !has(&effects.removed, id, document)
            );
        }
        let holder = (live.births.staged.iter()).find(|(_, staged)| staged.contains(document));
        if let Some((&other, _)) = holder.filter(|(other, _)| **other != self.transaction)
            && (self.contents.transactions.get(&other)).is_some_and(|it| it.is_prepared())
        {
            effects.blocker = Some(other);
        }
        Ok(has(&effects.born, id, document))
    }

    fn end(&mut self, live: &LiveSegment, document: u32, is_removal: bool) {
        let (effects, id) = (&mut self.effects, live.stored.id);
        if !effects
            .born
            .get_mut(&id)
            .is_some_and(|born| born.remove(document))
        {
            let ended = if is_removal {
                &mut effects.removed
            } else {
                &mut effects.replaced
            };
            ended.entry(id).or_default().insert(document);
        }
    }

    /// Whether a later load of its file has ended, and would have removed it.
    fn is_overtaken(&self, arrival: &Arrival) -> Result<bool> {
        let DocumentOrder {
            sequence_number,
            record,
        } = arrival.order;
        if !self.intent.are_files || sequence_number >= self.contents.ledger.latest_file {
            return Ok(false);
        }
        let file = file_of_record(&arrival.uri).filter(|_| record > 0);
        let note = (self.notes)(&file_key(file.unwrap_or(&arrival.uri)))?;
        let latest = note
            .and_then(|it| it.try_into().ok())
            .map(u64::from_be_bytes);
        Ok(latest > Some(sequence_number))
    }

    fn store(&mut self, arrivals: &Arrivals) -> Result<()> {
        let (all, mut born, mut found) = (&arrivals.documents, arrivals.numbers(), Vec::new());
        for arrival in all {
            self.touch_uri(&arrival.uri);
            if self.is_overtaken(arrival)? {
                born.remove(arrival.number);
            }
        }
        for live in self.segments() {
            let segment = &live.stored.index;
            let (least, greatest) = segment.uri_bounds();
            let first = all.partition_point(|arrival| arrival.uri.as_str() < least);
            let end = all.partition_point(|arrival| arrival.uri.as_str() <= greatest);
            if first >= end {
                continue;
            }
            segment.find_uris(
                all[first..end].iter().map(|it| it.uri.as_str()),
                |index, old| {
                    found.push((&all[first + index], old));
                    Ok(())
                },
            )?;
            let mut table = None;
            for (arrival, old) in found.drain(..) {
                if !self.touch(live, old)? || !born.contains(arrival.number) {
                    continue;
                }
                // Batches are indexed side by side, and may come in any order.
                let order_decides = self.intent.are_files || live.dead.contains(old);
                let table = table.get_or_insert_with(|| segment.documents());
                if order_decides && table.get(old)?.order >= arrival.order {
                    born.remove(arrival.number);
                } else {
                    self.end(live, old, false);
                }
            }
        }
        *self.effects.born.entry(arrivals.segment).or_default() |= born;
        Ok(())
    }

    /// Removes the document if it is from before a sequence number, and says whether it did.
    fn delete(&mut self, uri: &str, before: u64) -> Result<bool> {
        let mut is_found = false;
        for live in self.segments() {
            let segment = &live.stored.index;
            for document in segment.find_uri(uri)? {
                if self.touch(live, document)?
                    && segment.documents().get(document)?.order.sequence_number < before
                {
                    self.touch_uri(uri);
                    self.end(live, document, true);
                    is_found = true;
                }
            }
        }
        Ok(is_found)
    }

    fn trim(&mut self, trim: &Trim) -> Result<()> {
        let prefix = format!("{}#", trim.uri);
        for live in &self.contents.segments {
            let segment = &live.stored.index;
            let is_past = live.live_documents() == 0 && !live.has_staged();
            if is_past || segment.first_order().sequence_number >= trim.sequence_number {
                continue;
            }
            let (mut table, mut surplus) = (segment.documents(), Vec::new());
            segment.each_uri_with_prefix(&prefix, |uri, document| {
                let number = uri.get(prefix.len()..).and_then(record_number);
                if let Some(number) = number.filter(|&number| number > trim.records) {
                    let order = table.get(document)?.order;
                    if order.sequence_number < trim.sequence_number
                        && (trim.by_uri || number == order.record)
                    {
                        surplus.push((number, document));
                    }
                }
                Ok(true)
            })?;
            for (number, document) in surplus {
                if self.touch(live, document)? {
                    if !self.removing.is_empty() {
                        self.touch_uri(&format!("{prefix}{number}"));
                    }
                    self.end(live, document, true);
                }
            }
        }
        Ok(())
    }
}

/// What the shard has in place of the first precondition that does not hold.
pub fn first_unmet(contents: &Contents, all: &[Precondition]) -> Result<Option<Precondition>> {
    for Precondition { uri, version } in all {
        let mut found = 0;
        for live in contents
            .segments
            .iter()
            .filter(|it| it.live_documents() > 0)
        {
            let documents = live.stored.index.find_uri(uri)?;
            if let Some(&document) = documents.iter().find(|it| !live.dead.contains(**it)) {
                found = live.version_of(document)?;
                break;
            }
        }
        if found != *version {
            let (uri, version) = (uri.clone(), found);
            return Ok(Some(Precondition { uri, version }));
        }
    }
    Ok(None)
}

impl Effects {
    /// All documents that it stores or ends.
    pub fn into_all(self) -> Groups {
        let mut all = self.born;
        for (segment, documents) in self.replaced.into_iter().chain(self.removed) {
            *all.entry(segment).or_default() |= documents;
        }
        all
    }
}

/// The documents that a prepared transaction is to store or end. Its locks keep those as they are,
/// but a merge may move them.
pub fn locked_by(contents: &Contents, open: &OpenTransaction) -> Result<Arc<Groups>> {
    let is_current =
        |known: &Arc<Groups>| known.keys().all(|&it| contents.position_of(it).is_some());
    let mut locked = open.locked.lock();
    if let Some(known) = locked.clone().filter(is_current) {
        return Ok(known);
    }
    let forecast = Forecast::new(contents, &open.record.intent, open.id(), None, &|_| {
        Ok(None)
    });
    Ok(Arc::clone(
        locked.insert(Arc::new(forecast.run(None)?.into_all())),
    ))
}
