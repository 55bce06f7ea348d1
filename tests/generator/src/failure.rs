//! A query whose answers differ, and shrinking it and its documents to a minimal reproduction.

use std::fmt;
use std::time::{Duration, Instant};

use crate::comparison::{DatabasePair, Difference};
use crate::history::{Event, History};
use crate::query::Query;

pub struct Failure {
    pub history: History,
    pub query: Query,
    pub difference: Difference,
}

impl Failure {
    /// `pair` is in the state in which the query failed.
    pub fn shrink(&mut self, pair: &DatabasePair, time: Duration) {
        let deadline = Instant::now() + time;
        self.shrink_query(pair, deadline);
        self.shrink_events(deadline);
        self.shrink_documents(deadline);
        if let Ok(pair) = DatabasePair::replay(&self.history) {
            self.shrink_query(&pair, deadline + time / 4);
        }
    }

    fn shrink_query(&mut self, pair: &DatabasePair, deadline: Instant) {
        self.query.text.clone().shrink(&mut |text| {
            if Instant::now() > deadline {
                return false;
            }
            let mut query = self.query.clone();
            query.text = text.clone();
            let Some(difference) = pair.difference_like(&self.difference, &query) else {
                return false;
            };
            (self.query, self.difference) = (query, difference);
            true
        });
    }

    /// Leaves out runs of events, the longest first, and then single files of loads.
    fn shrink_events(&mut self, deadline: Instant) {
        let mut run = self.history.events.len();
        while run > 0 {
            let mut end = self.history.events.len();
            while end > 0 {
                let start = end.saturating_sub(run);
                self.attempt(deadline, |events| drop(events.drain(start..end)));
                end = start;
            }
            run /= 2;
        }
        for event in 0..self.history.events.len() {
            let Event::Load { files, .. } = &self.history.events[event] else {
                continue;
            };
            for file in (0..files.len()).rev() {
                self.attempt(deadline, |events| {
                    if let Event::Load { files, .. } = &mut events[event] {
                        files.remove(file);
                    }
                });
            }
        }
    }

    fn shrink_documents(&mut self, deadline: Instant) {
        for event in 0..self.history.events.len() {
            for file in 0..self.history.events[event].files().len() {
                let mut xml = self.history.events[event].files()[file].xml.clone();
                xml.shrink(&mut |xml| {
                    self.attempt(deadline, |events| {
                        events[event].files()[file].xml = xml.clone();
                    })
                });
            }
        }
    }

    /// Keeps a change to the history if the query still fails after it.
    fn attempt(&mut self, deadline: Instant, change: impl FnOnce(&mut Vec<Event>)) -> bool {
        if Instant::now() > deadline {
            return false;
        }
        let mut history = self.history.clone();
        change(&mut history.events);
        let pair = DatabasePair::replay(&history).ok();
        let Some(difference) =
            pair.and_then(|pair| pair.difference_like(&self.difference, &self.query))
        else {
            return false;
        };
        (self.history, self.difference) = (history, difference);
        true
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "{}query {}{}",
            self.history, self.query, self.difference
        )
    }
}
