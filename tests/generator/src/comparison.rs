//! Two databases with the same documents, and the rule that their answers must keep.
//!
//! The reference is the answer without indexes on one shard. If it is a result, every other way of
//! answering must give the same items, with the same types, in the same order. If it is an error,
//! they may give anything but a fault.

use std::fmt;

use tamarack_proto::v1::{ExplainResponse, QueryRequest};

use crate::database::{Answer, Database, Fallible};
use crate::history::{Event, History};
use crate::past::{self, State, documents_of};
use crate::query::Query;

pub struct DatabasePair {
    single: Database,
    sharded: Database,
    /// After each event.
    states: Vec<State>,
    /// Those that were no errors.
    pub updates: u64,
}

/// A way to answer a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExecutionMode {
    Reference,
    Planned,
    PlannedOnShards,
    ReadOnShards,
    /// The optimized query that `explain` prints, run without indexes.
    Optimized,
}

pub struct Difference {
    mode: ExecutionMode,
    reference: String,
    answer: Answer,
}

impl DatabasePair {
    pub fn replay(history: &History) -> Fallible<Self> {
        let mut pair = Self {
            single: Database::create(history, 1)?,
            sharded: Database::create(history, history.shards)?,
            states: Vec::new(),
            updates: 0,
        };
        pair.apply(&history.events)?;
        Ok(pair)
    }

    pub fn apply(&mut self, events: &[Event]) -> Fallible<()> {
        for event in events {
            let mut expected = None;
            match event {
                Event::Update(query) => self.update(query.to_string())?,
                Event::Revert(events) => {
                    let state = &self.states[self.states.len().saturating_sub(events + 1)];
                    self.single.revert(state.versions[0])?;
                    self.sharded.revert(state.versions[1])?;
                    expected = Some(&state.documents);
                }
                _ => {
                    self.single.apply(event)?;
                    self.sharded.apply(event)?;
                }
            }
            let documents = documents_of(&self.single, String::new())?;
            past::check(
                "one shard, after the revert,",
                &documents,
                expected.unwrap_or(&documents),
            )?;
            past::check(
                "the sharded database",
                &documents_of(&self.sharded, String::new())?,
                &documents,
            )?;
            self.states.push(State {
                versions: self.versions()?,
                documents,
            });
        }
        Ok(())
    }

    pub fn versions(&self) -> Fallible<[u64; 2]> {
        Ok([self.single.version()?, self.sharded.version()?])
    }

    /// With no index on one shard, and with indexes on several.
    fn update(&mut self, text: String) -> Fallible<()> {
        let request = QueryRequest {
            text,
            ..QueryRequest::default()
        };
        let answer = match self.single.query(QueryRequest {
            no_index: true,
            ..request.clone()
        }) {
            Answer::Error(error) if error.code.get(2..4) != Some("ST") => return Ok(()),
            Answer::Items { .. } => self.sharded.query(request.clone()),
            failure => failure,
        };
        self.updates += 1;
        match answer {
            Answer::Items { .. } => Ok(()),
            failure => Err(format!("{} gives {failure}", request.text).into()),
        }
    }

    /// Reads every earlier state, and replays the feed of changes into an empty database.
    pub fn check_past(&self, history: &History) -> Fallible<()> {
        for (number, state) in self.states.iter().enumerate() {
            for (database, version) in [&self.single, &self.sharded]
                .into_iter()
                .zip(state.versions)
            {
                let found = documents_of(database, version.to_string())?;
                past::check(
                    &format!("the past after event {number}"),
                    &found,
                    &state.documents,
                )?;
            }
        }
        let last = self.states.last().ok_or("there is no event")?;
        past::replay_feed(
            &self.sharded,
            &Database::create(history, 1)?,
            &last.documents,
        )
    }

    /// With indexes on several shards.
    pub fn answer_as_of(&self, query: &Query, version: u64) -> Answer {
        self.sharded.query(QueryRequest {
            as_of: version.to_string(),
            ..query.request()
        })
    }

    pub fn explain(&self, query: &Query) -> Result<ExplainResponse, Answer> {
        self.sharded.explain(query.request())
    }

    pub fn answer(&self, query: &Query, mode: ExecutionMode) -> Answer {
        let unplanned = || QueryRequest {
            no_index: true,
            ..query.request()
        };
        match mode {
            ExecutionMode::Reference => self.single.query(unplanned()),
            ExecutionMode::Planned => self.single.query(query.request()),
            ExecutionMode::PlannedOnShards => self.sharded.query(query.request()),
            ExecutionMode::ReadOnShards => self.sharded.query(unplanned()),
            ExecutionMode::Optimized => match self.explain(query) {
                Ok(plan) => self.single.query(QueryRequest {
                    text: plan.optimized_query,
                    ..unplanned()
                }),
                Err(answer) => answer,
            },
        }
    }

    /// A difference of the same kind, so that shrinking does not switch from one bug to another.
    pub fn difference_like(&self, known: &Difference, query: &Query) -> Option<Difference> {
        let reference = self.answer(query, ExecutionMode::Reference);
        let found = compare(&reference, known.mode, self.answer(query, known.mode)).err()?;
        let is_alike = match (&found.answer, &known.answer) {
            (Answer::Items { .. }, Answer::Items { .. }) => true,
            (Answer::Error(found), Answer::Error(known)) => found.code == known.code,
            (Answer::Fault(found), Answer::Fault(known)) => found == known,
            _ => false,
        };
        is_alike.then_some(found)
    }
}

/// Returns the answer if it agrees with the reference, by this module's rule.
pub fn compare(
    reference: &Answer,
    mode: ExecutionMode,
    answer: Answer,
) -> Result<Answer, Difference> {
    let agrees = match (reference, &answer) {
        (Answer::Fault(_), _) | (_, Answer::Fault(_)) => false,
        (Answer::Error(_), _) => true,
        (Answer::Items { items: wanted, .. }, Answer::Items { items, .. }) => items == wanted,
        (Answer::Items { .. }, Answer::Error(_)) => false,
    };
    if agrees {
        return Ok(answer);
    }
    Err(Difference {
        mode,
        reference: reference.to_string(),
        answer,
    })
}

impl fmt::Display for Difference {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mode = match self.mode {
            ExecutionMode::Reference => "without indexes again",
            ExecutionMode::Planned => "with indexes, on one shard",
            ExecutionMode::PlannedOnShards => "with indexes, on several shards",
            ExecutionMode::ReadOnShards => "without indexes, on several shards",
            ExecutionMode::Optimized => "as the optimized query, without indexes",
        };
        writeln!(out, "  without indexes: {}", self.reference)?;
        writeln!(out, "  {mode}: {}", self.answer)
    }
}

#[cfg(test)]
mod tests {
    use tamarack_proto::v1::{Item, QueryError};

    use super::*;

    fn items(items: &[(&str, &str)]) -> Answer {
        let items = items.iter().map(|&(name, text)| Item {
            r#type: name.to_owned(),
            text: text.to_owned(),
            continues: false,
        });
        Answer::Items {
            items: items.collect(),
            documents_read: 0,
        }
    }

    #[test]
    fn only_an_error_in_the_reference_excuses_another_answer() {
        let (one, two) = (("xs:integer", "1"), ("xs:integer", "2"));
        let error = || Answer::Error(QueryError::default());
        let agree = |reference, answer| compare(&reference, ExecutionMode::Planned, answer).is_ok();
        assert!(agree(items(&[one, two]), items(&[one, two])));
        assert!(!agree(items(&[one, two]), items(&[two, one])));
        assert!(!agree(items(&[one]), items(&[("xs:double", "1")])));
        assert!(!agree(items(&[]), error()));
        assert!(agree(error(), items(&[one])));
        assert!(!agree(error(), Answer::Fault(String::new())));
    }
}
