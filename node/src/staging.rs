//! Writing a new segment with its fields. It is no part of the shard until an edit adds it, and is
//! removed if it is dropped before.

use std::sync::Arc;

use rayon::ThreadPool;
use roaring::RoaringBitmap;
use tamarack_document::ReadError;
use tamarack_index::{
    IndexRules, Indexer, MemoryPart, Merge, Output, Part, Runs, Segment, SegmentBuilder, Splicer,
    format_1,
};

use crate::declared::Declared;
use crate::error::{NodeError, Result};
use crate::shard::Shard;
use crate::sink::{self, Check};
use crate::snapshot::StoredSegment;
use crate::store::{Format, SegmentId};

/// Building a segment needs at most about this many times its documents' size in memory.
pub const INDEXING_MEMORY_FACTOR: u64 = 8;

pub struct Staging<'work> {
    shard: &'work Shard,
    declared: Declared,
    pub rules: IndexRules,
    check: Check<'work>,
    pool: Option<&'work ThreadPool>,
}

/// The segment of one window, which waits to be merged with the others.
enum Window {
    Stored(Arc<StoredSegment>),
    /// A store of version 1 cannot hold it.
    InMemory(Segment),
}

impl Window {
    fn segment(&self) -> &Segment {
        match self {
            Window::Stored(stored) => &stored.index,
            Window::InMemory(segment) => segment,
        }
    }
}

impl<'work> Staging<'work> {
    pub fn new(shard: &'work Shard, declared: Declared, check: Check<'work>) -> Self {
        Self {
            shard,
            rules: declared.rules(),
            declared,
            check,
            pool: None,
        }
    }

    /// Has the computing done on a pool. What takes the store's locks stays on the caller's thread.
    pub fn on(self, pool: Option<&'work ThreadPool>) -> Self {
        Self { pool, ..self }
    }

    fn compute<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match self.pool {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    fn store(&self, built: MemoryPart) -> Result<Arc<StoredSegment>> {
        (self.check)()?;
        let (store, id) = (&self.shard.store, self.shard.store.new_segment_id());
        if store.format() == Format::One {
            let segment = Segment::open(Arc::new(built), None)?;
            store.put_records(id, format_1::encode(&segment, self.shard.settings)?)?;
        } else {
            sink::store(store, id, built)?;
        }
        self.shard.open_segment(id, None)
    }

    /// Builds the fields that a segment lacks, and removes those that nothing asks for.
    pub fn complete(&self, segment: &StoredSegment) -> Result<()> {
        self.declared.add_fields(segment, None, self.check)?;
        self.declared.remove_surplus_fields(segment)
    }

    fn with_fields(&self, segment: Arc<StoredSegment>) -> Result<Arc<StoredSegment>> {
        self.declared.add_fields(&segment, None, self.check)?;
        Ok(segment)
    }

    /// The builder must not be empty.
    pub fn build(&self, builder: SegmentBuilder) -> Result<Arc<StoredSegment>> {
        self.with_fields(self.store(builder.build(&self.rules, self.shard.settings)?)?)
    }

    fn write_part(
        &self,
        id: SegmentId,
        part: Part,
        write: impl FnOnce(&Output<'_>) -> Result<Option<Vec<u8>>, ReadError> + Send,
    ) -> Result<()> {
        sink::stream(&self.shard.store, id, part, self.check, |out| {
            self.compute(|| write(out))
        })
    }

    /// The inputs must be up to date, and have a live document.
    pub fn merge(&self, runs: &Runs) -> Result<Arc<StoredSegment>> {
        let merge = self.compute(|| Merge::plan(runs, self.shard.settings))?;
        if self.shard.store.format() == Format::One {
            let (part, mut records) = (Part::Main, Vec::new());
            let head = merge.write(&Output::new(&mut records))?;
            return self.with_fields(self.store(MemoryPart {
                part,
                head,
                records,
            })?);
        }
        let id = self.shard.store.new_segment_id();
        self.write_part(id, Part::Main, |out| merge.write(out).map(Some))?;
        let segment = self.shard.open_segment(id, None)?;
        for fingerprint in self.declared.fingerprints() {
            let write = |out: &Output<'_>| merge.write_field(fingerprint, segment.field_bytes, out);
            self.write_part(id, Part::Field(fingerprint), write)?;
        }
        (self.declared).add_fields(&segment, Some(&merge), self.check)?;
        Ok(segment)
    }

    pub fn splice(
        &self,
        base: &Arc<StoredSegment>,
        splicer: &Splicer<'_>,
    ) -> Result<Arc<StoredSegment>> {
        let id = self.shard.store.new_segment_id();
        self.shard.store.set_base(id, base.id)?;
        self.write_part(id, Part::Main, |out| splicer.write(out).map(Some))?;
        self.with_fields(self.shard.open_segment(id, Some(Arc::clone(base)))?)
    }

    /// Makes one segment of the documents that `add` gives the indexer, of which there must be one.
    pub fn index_in_windows(
        &self,
        add: impl FnOnce(&mut Indexer<'_>) -> Result<(), ReadError> + Send,
    ) -> Result<Arc<StoredSegment>> {
        let is_format_one = self.shard.store.format() == Format::One;
        let (mut windows, mut failure) = (Vec::new(), None);
        let mut receive = |built: MemoryPart| {
            let window = match is_format_one {
                true => Segment::open(Arc::new(built), None).map(Window::InMemory)?,
                false => Window::Stored(
                    self.store(built)
                        .map_err(|it| sink::keep(it, &mut failure))?,
                ),
            };
            windows.push(window);
            Ok(())
        };
        let added = self.compute(|| {
            add(&mut Indexer {
                rules: &self.rules,
                settings: self.shard.settings,
                receive: &mut receive,
            })
        });
        failure.map_or(added.map_err(NodeError::from), Err)?;
        if let [Window::Stored(only)] = windows.as_slice() {
            return self.with_fields(Arc::clone(only));
        }
        let none = RoaringBitmap::new();
        let inputs: Vec<_> = windows.iter().map(|it| (it.segment(), &none)).collect();
        self.merge(&Runs::of(&inputs)?)
    }
}
