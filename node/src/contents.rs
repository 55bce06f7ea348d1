//! All that a shard has between two of its edits: its segments, past and present, its ledger, and
//! its open transactions.
//!
//! ```text
//! "ledger"                          the ledger
//! "floor"                           the floor: 8 bytes, big-endian
//! "transaction"  id: 8, big-endian  an open transaction
//! ```

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;
use parking_lot::Mutex;
use prost::Message;
use tamarack_document::ReadError;
use tamarack_proto::file_of_record;
use tamarack_proto::shard::{Transaction, TransactionState, Trim};
use tamarack_proto::versions::{self, DEFAULT_HISTORY_SECONDS};

use crate::error::Result;
use crate::lifetimes::Groups;
use crate::snapshot::{LiveSegment, Snapshot};
use crate::store::Store;

pub const LEDGER_NOTE: &[u8] = b"ledger";
pub const FLOOR_NOTE: &[u8] = b"floor";
const TRANSACTION_PREFIX: &[u8] = b"transaction";

pub fn transaction_key(id: u64) -> Vec<u8> {
    [TRANSACTION_PREFIX, &id.to_be_bytes()].concat()
}

/// What every replica knows alike of the commits so far.
#[derive(Clone, Copy, PartialEq, Message)]
pub struct Ledger {
    /// The highest version that has changed a document.
    #[prost(uint64, tag = "1")]
    pub latest: u64,
    /// The highest version that had removals. It may have counted on a document's absence, which
    /// leaves no other trace, so no commit of one step may come before it.
    #[prost(uint64, tag = "2")]
    pub latest_removal: u64,
    /// The highest id of a transaction that was abandoned before the shard had heard of it.
    #[prost(uint64, tag = "3")]
    pub abandoned: u64,
    /// The highest sequence number of a split file that has been loaded to its end.
    #[prost(uint64, tag = "4")]
    pub latest_file: u64,
    #[prost(uint64, optional, tag = "5")]
    pub history_seconds: Option<u64>,
}

impl Ledger {
    /// What has died up to this version is no longer promised.
    pub fn horizon(&self) -> u64 {
        let seconds = self.history_seconds.unwrap_or(DEFAULT_HISTORY_SECONDS);
        versions::now().saturating_sub(versions::span_of(Duration::from_secs(seconds)))
    }
}

/// What a write does beside storing documents. The fields are those of its request.
#[derive(Clone, Message)]
pub struct Intent {
    #[prost(string, repeated, tag = "1")]
    pub deletions: Vec<String>,
    #[prost(message, repeated, tag = "2")]
    pub trims: Vec<Trim>,
    #[prost(message, repeated, tag = "3")]
    pub retirements: Vec<Trim>,
    #[prost(bool, tag = "4")]
    pub are_files: bool,
}

impl Intent {
    pub fn has_removals(&self) -> bool {
        !(self.deletions.is_empty() && self.trims.is_empty() && self.retirements.is_empty())
    }
}

#[derive(Clone, Message)]
pub struct TransactionRecord {
    #[prost(message, required, tag = "1")]
    pub state: TransactionState,
    #[prost(message, required, tag = "2")]
    pub intent: Intent,
}

/// A transaction that has staged or prepared something here, or whose decision is kept here.
pub struct OpenTransaction {
    pub record: TransactionRecord,
    removed_uris: HashSet<String>,
    trimmed_files: HashSet<String>,
    /// The documents that it is to store or end, by segment, as they were last worked out.
    pub locked: Mutex<Option<Arc<Groups>>>,
}

impl OpenTransaction {
    pub fn new(record: TransactionRecord) -> Self {
        let (intent, uri_of) = (&record.intent, |trim: &Trim| trim.uri.clone());
        let retired = intent.retirements.iter().map(uri_of);
        Self {
            removed_uris: intent.deletions.iter().cloned().chain(retired).collect(),
            trimmed_files: intent.trims.iter().map(uri_of).collect(),
            locked: Mutex::default(),
            record,
        }
    }

    pub fn id(&self) -> u64 {
        (self.record.state.transaction.as_ref()).map_or(0, |it| it.id)
    }

    pub fn after(&self) -> u64 {
        (self.record.state.transaction.as_ref()).map_or(0, |it| it.after)
    }

    pub fn transaction(&self) -> Transaction {
        self.record.state.transaction.clone().unwrap_or_default()
    }

    pub fn is_prepared(&self) -> bool {
        self.record.state.is_prepared
    }

    /// Whether its removals reach a URI, whether or not a document has that.
    pub fn may_remove(&self, uri: &str) -> bool {
        self.removed_uris.contains(uri)
            || file_of_record(uri).is_some_and(|file| self.trimmed_files.contains(file))
    }
}

#[derive(Clone, Default)]
pub struct Contents {
    /// By ascending id. Some have only documents of the past, or staged ones.
    pub segments: Vec<LiveSegment>,
    /// Those that have a live document.
    pub current: Arc<Snapshot>,
    pub ledger: Ledger,
    /// The latest death that this replica has forgotten. No earlier version can be read.
    pub floor: u64,
    pub transactions: BTreeMap<u64, Arc<OpenTransaction>>,
}

impl Contents {
    pub fn read(store: &Store, segments: Vec<LiveSegment>) -> Result<Contents> {
        let malformed = |_| ReadError::damaged("a shard's note of its commits is malformed");
        let mut transactions = BTreeMap::new();
        for (_, note) in store.notes_with_prefix(TRANSACTION_PREFIX)? {
            let open =
                OpenTransaction::new(TransactionRecord::decode(&note[..]).map_err(malformed)?);
            transactions.insert(open.id(), Arc::new(open));
        }
        let floor = store.note(FLOOR_NOTE)?.and_then(|it| it.try_into().ok());
        let ledger = store.note(LEDGER_NOTE)?.unwrap_or_default();
        Ok(Contents {
            current: Arc::new(Snapshot::of_live(&segments)),
            segments,
            ledger: Ledger::decode(&ledger[..]).map_err(malformed)?,
            floor: floor.map_or(0, u64::from_be_bytes),
            transactions,
        })
    }

    pub fn position_of(&self, id: u64) -> Option<usize> {
        (self
            .segments
            .binary_search_by_key(&id, |live| live.stored.id))
        .ok()
    }

    pub fn prepared(&self) -> impl Iterator<Item = &OpenTransaction> {
        let all = self.transactions.values().map(|it| &**it);
        all.filter(|it| it.is_prepared())
    }
}
