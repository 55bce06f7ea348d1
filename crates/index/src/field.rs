//! A declared part of a segment. A field's has a column of its terms for each path that it is on.
//! Another kind has the runs of [`crate::keys`].
//!
//! ```text
//! head    = failure  stored bytes  longest term  bytes of terms  count  run...  (path  column)...
//! failure = empty, or a URI, a line feed and a cause; then nothing follows
//! ```
//!
//! A segment that lacks the part, or a part that lacks a path, changes no answer: the nodes are
//! read instead.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;
use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

use crate::column::{BlockWriter, ColumnCursor, StoredColumn};
use crate::dictionary::Dictionary;
use crate::directory::Directory;
use crate::keys::{KeyRun, STRIPE_ROWS, StoredRun};
use crate::records::new_part_id;
use crate::segment::Segment;
use crate::settings::BuildSettings;
use crate::storage::{MemoryPart, Output, Part, RecordId, RecordStorage};
use crate::summary::PathId;

/// How many blocks' worth of terms may wait to be written, over all paths.
const MOST_PENDING_BLOCKS: usize = 256;

/// The limit for the terms of a stripe of rows, which a query holds at once, in a table whose text
/// has 32-bit offsets.
const MOST_BYTES: u64 = 1 << 30;

/// How large a field's terms are, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct TermSizes {
    pub longest: u64,
    /// Of all rows, with repeats.
    pub total: u64,
}

impl TermSizes {
    pub fn add(self, other: Self) -> Self {
        Self {
            longest: self.longest.max(other.longest),
            total: self.total.saturating_add(other.total),
        }
    }

    /// Whether the terms of any stripe are sure to be within a limit.
    pub fn fit(self, most_bytes: u64) -> bool {
        self.total
            .min(self.longest.saturating_mul(STRIPE_ROWS.into()))
            <= most_bytes.min(MOST_BYTES)
    }
}

/// Why a field could not be built for a segment.
pub struct FieldFailure {
    pub uri: String,
    pub cause: String,
}

impl FieldFailure {
    /// The head that is stored in place of the field's.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        varint::put_bytes(&mut out, format!("{}\n{}", self.uri, self.cause).as_bytes());
        out
    }

    pub(crate) fn decode(head: &[u8]) -> Option<Self> {
        let (uri, cause) = Decoder::new(head).text().ok()?.split_once('\n')?;
        Some(Self {
            uri: uri.to_owned(),
            cause: cause.to_owned(),
        })
    }
}

/// The paths must ascend, and within a path the runs' converters.
pub(crate) fn encode_head(
    columns: &[(PathId, StoredColumn)],
    runs: &[StoredRun],
    stored_bytes: u64,
    sizes: TermSizes,
) -> Vec<u8> {
    let mut out = Vec::new();
    varint::put_bytes(&mut out, b"");
    for bytes in [stored_bytes, sizes.longest, sizes.total] {
        varint::put(&mut out, bytes);
    }
    varint::put_len(&mut out, runs.len());
    runs.iter().for_each(|run| run.encode(&mut out));
    for &(path, column) in columns {
        varint::put(&mut out, path);
        column.encode(&mut out);
    }
    out
}

pub struct StoredField {
    storage: Arc<dyn RecordStorage>,
    part: Part,
    /// Identifies it in the cache.
    id: u64,
    columns: Vec<(PathId, StoredColumn)>,
    runs: Vec<StoredRun>,
    pub stored_bytes: u64,
    pub(crate) sizes: TermSizes,
}

/// Cursors read through the field itself, so that it is known to be in use while they are.
impl RecordStorage for StoredField {
    fn head(&self, part: Part) -> Result<Option<Vec<u8>>, ReadError> {
        self.storage.head(part)
    }

    fn record(&self, part: Part, id: RecordId) -> Result<Vec<u8>, ReadError> {
        self.storage.record(part, id)
    }
}

impl StoredField {
    fn decode(
        segment: &Segment,
        storage: Arc<dyn RecordStorage>,
        part: Part,
        head: &[u8],
    ) -> Result<Arc<Self>, ReadError> {
        let malformed = || ReadError::damaged("a field's head is malformed");
        let input = &mut Decoder::new(head);
        input.text()?;
        let (stored_bytes, mut columns) = (input.u64()?, Vec::new());
        let sizes = TermSizes {
            longest: input.u64()?,
            total: input.u64()?,
        };
        let runs = (0..input.count()?).map(|_| StoredRun::decode(input));
        let runs = runs.collect::<Result<_, _>>()?;
        while !input.is_empty() {
            let path = input.u32()?;
            match StoredColumn::decode(input, segment.rows_of(path).ok_or_else(malformed)?)? {
                column @ StoredColumn::Blocks(_) => columns.push((path, column)),
                _ => return Err(malformed()),
            }
        }
        Ok(Arc::new(Self {
            storage,
            part,
            id: new_part_id(),
            columns,
            runs,
            stored_bytes,
            sizes,
        }))
    }

    /// For a field of the segment that is not stored.
    pub fn in_memory(segment: &Segment, part: MemoryPart) -> Result<Arc<Self>, ReadError> {
        let part = Arc::new(part);
        Self::decode(segment, Arc::clone(&part) as _, part.part, &part.head)
    }

    /// Those that it is on.
    pub fn paths(&self) -> impl Iterator<Item = PathId> {
        self.columns.iter().map(|(path, _)| *path)
    }

    fn find(&self, path: PathId) -> Option<StoredColumn> {
        let found = self.columns.binary_search_by_key(&path, |(own, _)| *own);
        Some(self.columns[found.ok()?].1)
    }

    pub(crate) fn has(&self, path: PathId) -> bool {
        self.find(path).is_some()
    }

    /// It reads through the cache of `segment`, and counts its bytes there.
    pub fn column(self: &Arc<Self>, segment: &Segment, path: PathId) -> Option<ColumnCursor> {
        let (column, rows) = (self.find(path)?, segment.rows_of(path)?);
        let records = (segment.records).of_part(Arc::clone(self) as _, self.part, self.id);
        Some(ColumnCursor::new(
            &records,
            column,
            Directory::default(),
            rows,
        ))
    }

    pub(crate) fn key_runs(
        self: &Arc<Self>,
        segment: &Segment,
        path: PathId,
        converter: u64,
    ) -> Vec<KeyRun> {
        let records = (segment.records).of_part(Arc::clone(self) as _, self.part, self.id);
        let name = |run: &StoredRun| (run.path, run.converter);
        let first = (self.runs).partition_point(|run| name(run) < (path, converter));
        let own = (self.runs[first..].iter()).take_while(|run| name(run) == (path, converter));
        let open = |run: &StoredRun| KeyRun {
            rows: run.rows.clone(),
            dictionary: Dictionary::new(&records, run.terms, run.rows.end),
        };
        own.map(open).collect()
    }
}

/// The fields of a segment that have been used, by fingerprint.
#[derive(Default)]
pub(crate) struct OpenFields(Mutex<HashMap<u64, Arc<StoredField>>>);

impl Segment {
    fn open_fields(&self) -> MutexGuard<'_, HashMap<u64, Arc<StoredField>>> {
        (self.shared.fields.0.lock()).unwrap_or_else(PoisonError::into_inner)
    }

    pub fn field_failure(&self, fingerprint: u64) -> Result<Option<FieldFailure>, ReadError> {
        let head = self.records.storage().head(Part::Field(fingerprint))?;
        Ok(head.and_then(|head| FieldFailure::decode(&head)))
    }

    /// `None` if the field has not been built. Its absence is not remembered, as it may be built at
    /// any time.
    pub fn field(&self, fingerprint: u64) -> Result<Option<Arc<StoredField>>, ReadError> {
        let mut open = self.open_fields();
        if let Some(field) = open.get(&fingerprint) {
            return Ok(Some(Arc::clone(field)));
        }
        let (storage, part) = (self.records.storage(), Part::Field(fingerprint));
        let head = storage.head(part)?;
        let Some(head) = head.filter(|head| FieldFailure::decode(head).is_none()) else {
            return Ok(None);
        };
        let field = StoredField::decode(self, Arc::clone(storage), part, &head)?;
        open.insert(fingerprint, Arc::clone(&field));
        Ok(Some(field))
    }

    /// Calls `remove`, unless the field is being read. Nobody can start to read it meanwhile.
    pub fn remove_field_unless_used<E>(
        &self,
        fingerprint: u64,
        remove: impl FnOnce() -> Result<(), E>,
    ) -> Result<(), E> {
        let mut open = self.open_fields();
        if (open.get(&fingerprint)).is_some_and(|field| Arc::strong_count(field) > 1) {
            return Ok(());
        }
        open.remove(&fingerprint);
        remove()
    }
}

struct PathWriter<'out, 'sink> {
    column: BlockWriter<'out, 'sink>,
    rows: u32,
    bytes_before_stripe: u64,
}

/// Takes the term of every node of some paths. Those of one path come in the order of its rows.
pub struct FieldWriter<'out, 'sink> {
    out: &'out Output<'sink>,
    settings: BuildSettings,
    most_bytes: u64,
    paths: BTreeMap<PathId, PathWriter<'out, 'sink>>,
    pending_bytes: usize,
    sizes: TermSizes,
}

impl<'out, 'sink> FieldWriter<'out, 'sink> {
    /// `most_bytes` limits the terms of a stripe of rows.
    pub fn new(out: &'out Output<'sink>, settings: BuildSettings, most_bytes: u64) -> Self {
        Self {
            out,
            settings,
            most_bytes: most_bytes.min(MOST_BYTES),
            paths: BTreeMap::new(),
            pending_bytes: 0,
            sizes: TermSizes::default(),
        }
    }

    /// The inner error says that the terms have grown too large.
    pub fn push(&mut self, path: PathId, term: &str) -> Result<Result<(), String>, ReadError> {
        let block_bytes = self.settings.field_block_bytes();
        let own = self.paths.entry(path).or_insert_with(|| PathWriter {
            column: BlockWriter::new(self.out, block_bytes, self.settings),
            rows: 0,
            bytes_before_stripe: 0,
        });
        if own.rows.is_multiple_of(STRIPE_ROWS) {
            own.bytes_before_stripe = own.column.term_bytes();
        }
        own.rows += 1;
        self.pending_bytes -= own.column.pending_bytes();
        own.column.push(term.as_bytes())?;
        self.pending_bytes += own.column.pending_bytes();
        if own.column.term_bytes() - own.bytes_before_stripe > self.most_bytes {
            let most = self.most_bytes >> 20;
            return Ok(Err(format!(
                "the field's values take more than {most} MiB in one segment"
            )));
        }
        let (longest, total) = (term.len() as u64, term.len() as u64);
        self.sizes = self.sizes.add(TermSizes { longest, total });
        if self.pending_bytes > MOST_PENDING_BLOCKS * block_bytes {
            self.pending_bytes = 0;
            (self.paths.values_mut()).try_for_each(|own| own.column.close_block())?;
        }
        Ok(Ok(()))
    }

    /// Gives the head.
    pub fn finish(self) -> Result<Vec<u8>, ReadError> {
        let columns = (self.paths.into_iter()).map(|(path, own)| Ok((path, own.column.finish()?)));
        let columns = columns.collect::<Result<Vec<_>, ReadError>>()?;
        Ok(encode_head(&columns, &[], self.out.bytes(), self.sizes))
    }
}
