//! What the clients saw, and whether one copy of each document could have shown them that.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};

const CHECKING_TIME: Duration = Duration::from_secs(60);

/// Every put has a value of its own.
#[derive(Clone, Copy, Debug)]
pub enum Event {
    Put(u64),
    Delete {
        found: bool,
    },
    Read(Option<u64>),
    /// Whether the value index has the document under this value.
    Lookup(u64, bool),
}

#[derive(Clone)]
struct Document;

impl Model for Document {
    type State = Option<u64>;
    type Op = Event;
    type Metadata = ();

    fn init() -> Option<u64> {
        None
    }

    fn step(&state: &Option<u64>, &event: &Event) -> (bool, Option<u64>) {
        match event {
            Event::Put(value) => (true, Some(value)),
            Event::Delete { found } => (found == state.is_some(), None),
            Event::Read(value) => (value == state, state),
            Event::Lookup(value, found) => (found == (state == Some(value)), state),
        }
    }
}

pub struct History {
    start: Instant,
    /// By document.
    events: Mutex<Vec<Vec<Operation<Document>>>>,
}

impl History {
    pub fn new(documents: usize) -> History {
        History {
            start: Instant::now(),
            events: Mutex::new(vec![Vec::new(); documents]),
        }
    }

    /// For an event that has just ended.
    pub fn record(&self, document: usize, began: Instant, event: Event) {
        let operation = Operation {
            client_id: None,
            call_time: (began - self.start).as_nanos() as i64,
            return_time: self.start.elapsed().as_nanos() as i64,
            op: event,
            metadata: None,
        };
        self.events.lock()[document].push(operation);
    }

    /// Gives the number of events, or the history of a document that is not linearizable.
    pub fn check(&self) -> Result<usize, String> {
        let events = self.events.lock();
        for (document, history) in events.iter().enumerate() {
            let verdict = check_operations_timeout(history, CHECKING_TIME);
            if verdict != CheckResult::Ok {
                let line = |it: &Operation<Document>| {
                    format!(
                        "{}..{} ms {:?}\n",
                        it.call_time / 1_000_000,
                        it.return_time / 1_000_000,
                        it.op
                    )
                };
                let lines: String = history.iter().map(line).collect();
                return Err(format!(
                    "the history of document {document} is {verdict:?}:\n{lines}"
                ));
            }
        }
        Ok(events.iter().map(Vec::len).sum())
    }
}

#[test]
fn the_checker_refuses_stale_reads_lost_writes_and_repeats() {
    use Event::{Delete, Lookup, Put, Read};
    let is_linearizable = |events: &[Event]| {
        let history = History::new(1);
        for &event in events {
            std::thread::sleep(Duration::from_micros(10));
            history.record(0, Instant::now(), event);
        }
        history.check().is_ok()
    };
    assert!(is_linearizable(&[
        Put(1),
        Lookup(1, true),
        Delete { found: true },
        Read(None)
    ]));
    assert!(!is_linearizable(&[Put(1), Put(2), Read(Some(1))]));
    assert!(!is_linearizable(&[Put(1), Put(2), Lookup(1, true)]));
    assert!(!is_linearizable(&[Put(1), Delete { found: false }]));
    assert!(!is_linearizable(&[
        Put(1),
        Delete { found: true },
        Read(Some(1))
    ]));
}
