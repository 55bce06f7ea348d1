//! The steps of a commit on one shard. `CommitStep` in the shard API says what each is for.
//!
//! ```text
//!            ┌─ COMMIT ──────────────────────────────────────────────► gone
//! (STAGE)... ┤
//!            └─ PREPARE ─► prepared ┬─ DECIDE ─► decided ─ forgotten ─► gone
//!                                   └─ FINISH ────────────────────────► gone
//! ```
//!
//! A step changes nothing if it meets a conflict. Its outcome depends only on what every replica has
//! alike, and never on a clock or on how much of the past is left.

use std::sync::Arc;

use tamarack_proto::shard::conflict::Cause;
use tamarack_proto::shard::{CommitStep, TransactionState, WriteRequest, WriteResponse};

use crate::contents::{Intent, OpenTransaction, TransactionRecord};
use crate::edit::Edit;
use crate::effects::{self, Arrivals, Effects, Forecast};
use crate::error::Result;
use crate::lifetimes::Death;

/// Takes the removals out of the request. `own` are its documents, which the edit has as dead ones.
pub fn apply(
    edit: &mut Edit<'_>,
    request: &mut WriteRequest,
    own: Option<&Arrivals>,
) -> Result<WriteResponse> {
    let id = request.transaction.as_ref().map_or(0, |it| it.id);
    let intent = Intent {
        deletions: std::mem::take(&mut request.deletions),
        trims: std::mem::take(&mut request.trims),
        retirements: std::mem::take(&mut request.retirements),
        are_files: request.are_files || request.step() == CommitStep::Unspecified,
    };
    let mut step = Step {
        open: edit.next.transactions.get(&id).cloned(),
        edit,
        request,
        own,
        id,
    };
    let outcome = match request.step() {
        CommitStep::Unspecified => step.apply_without_version(&intent)?,
        CommitStep::Commit => step.commit(&intent)?,
        CommitStep::Stage => step.stage(),
        CommitStep::Prepare => step.prepare(intent)?,
        CommitStep::Decide | CommitStep::Finish => step.finish()?,
        CommitStep::Abort | CommitStep::Abandon => step.abort(),
    };
    Ok(outcome.unwrap_or_else(WriteResponse::of_conflict))
}

type Outcome = Result<WriteResponse, Cause>;

const ABORTED: Outcome = Err(Cause::IsAborted(true));
const LATE: Outcome = Err(Cause::IsLate(true));

struct Step<'step, 'shard> {
    edit: &'step mut Edit<'shard>,
    request: &'step WriteRequest,
    own: Option<&'step Arrivals>,
    /// Of the transaction; 0 if the write has none.
    id: u64,
    open: Option<Arc<OpenTransaction>>,
}

impl Step<'_, '_> {
    fn state(&self) -> TransactionState {
        (self.open.as_ref()).map_or_else(Default::default, |it| it.record.state.clone())
    }

    fn forecast(&self, intent: &Intent, version: Option<u64>) -> Result<Effects> {
        let notes = |key: &[u8]| self.edit.note(key);
        Forecast::new(&self.edit.next, intent, self.id, version, &notes).run(self.own)
    }

    /// The effects, unless something stands in their way.
    fn check(&self, intent: &Intent, version: Option<u64>) -> Result<Result<Effects, Cause>> {
        let (state, contents) = (self.state(), &self.edit.next);
        if state.parts != self.request.parts || state.is_prepared || state.version.is_some() {
            return Ok(Err(Cause::IsAborted(true)));
        }
        let effects = self.forecast(intent, version)?;
        if let Some(blocker) = effects
            .blocker
            .and_then(|id| contents.transactions.get(&id))
        {
            return Ok(Err(Cause::Blocker(blocker.transaction())));
        } else if effects.is_late || version.is_some_and(|it| it <= contents.ledger.latest_removal)
        {
            return Ok(Err(Cause::IsLate(true)));
        }
        let unmet = effects::first_unmet(contents, &self.request.preconditions)?;
        Ok(unmet.map_or(Ok(effects), |found| Err(Cause::Found(found))))
    }

    fn carry_out(
        &mut self,
        effects: Effects,
        intent: &Intent,
        version: Option<u64>,
    ) -> Result<WriteResponse> {
        let edit = &mut *self.edit;
        let has_effect =
            !(effects.born.is_empty() && effects.replaced.is_empty() && effects.removed.is_empty());
        for (segment, born) in effects.born {
            edit.bring_to_life(segment, born, version);
        }
        for (ended, is_removal) in [(effects.replaced, false), (effects.removed, true)] {
            for (segment, documents) in ended {
                edit.kill(segment, &documents);
                if let Some(version) = version {
                    let death = |document| Death {
                        version,
                        document,
                        is_removal,
                    };
                    edit.record_deaths(segment, documents.iter().map(death));
                }
            }
        }
        if let Some(version) = version {
            let ledger = &mut edit.next.ledger;
            if has_effect {
                ledger.latest = ledger.latest.max(version);
            }
            // Looking in vain for the records of unsplit files, as most loads do, needs no sync.
            let is_idle = !has_effect
                && self.id == 0
                && intent.deletions.is_empty()
                && intent.trims.iter().all(|it| it.records == 0);
            if intent.has_removals() && !is_idle {
                ledger.latest_removal = ledger.latest_removal.max(version);
            }
            for trim in intent.trims.iter().filter(|trim| trim.records > 0) {
                let (key, ledger) = (effects::file_key(&trim.uri), &mut edit.next.ledger);
                ledger.latest_file = ledger.latest_file.max(trim.sequence_number);
                let latest = edit
                    .note(&key)?
                    .max(Some(trim.sequence_number.to_be_bytes().to_vec()));
                edit.notes.insert(key, latest);
            }
        }
        if self.open.is_some() {
            edit.end_transaction(self.id);
        }
        Ok(WriteResponse {
            missing: effects.missing,
            version: version.unwrap_or(0),
            transaction: self.id,
            answer: self.request.answer.clone(),
            ..WriteResponse::default()
        })
    }

    /// From a coordinator that has not yet heard of the feature level, it comes too late.
    fn apply_without_version(&mut self, intent: &Intent) -> Result<Outcome> {
        let contents = &self.edit.next;
        if self.own.is_none() && !intent.has_removals() {
            return Ok(Ok(WriteResponse::default()));
        } else if contents.ledger.latest > 0 || !contents.transactions.is_empty() {
            return Ok(LATE);
        }
        let effects = self.forecast(intent, None)?;
        self.carry_out(effects, intent, None).map(Ok)
    }

    fn commit(&mut self, intent: &Intent) -> Result<Outcome> {
        let version = Some(self.request.version);
        match self.check(intent, version)? {
            Ok(effects) => self.carry_out(effects, intent, version).map(Ok),
            Err(cause) => Ok(Err(cause)),
        }
    }

    fn keep(&mut self, parts: u32, is_prepared: bool, intent: Intent) {
        if let Some(own) = self.own {
            let mut numbers = own.numbers();
            numbers.optimize();
            *(self.edit.births_mut(own.segment).staged.entry(self.id)).or_default() |= numbers;
        }
        let state = TransactionState {
            transaction: self.request.transaction.clone(),
            parts,
            is_prepared,
            version: None,
        };
        self.edit
            .keep_transaction(TransactionRecord { state, intent });
    }

    fn stage(&mut self) -> Outcome {
        let state = self.state();
        let has_lost_its_base = self.request.spliced.is_some() && self.own.is_none();
        if state.is_prepared || state.version.is_some() || has_lost_its_base {
            return ABORTED;
        }
        self.keep(state.parts + 1, false, Intent::default());
        Ok(WriteResponse::default())
    }

    fn prepare(&mut self, intent: Intent) -> Result<Outcome> {
        if self.open.is_none() && self.id <= self.edit.next.ledger.abandoned {
            return Ok(ABORTED);
        }
        let mut effects = match self.check(&intent, None)? {
            Ok(effects) => effects,
            Err(cause) => return Ok(Err(cause)),
        };
        self.keep(self.request.parts, true, intent);
        let missing = std::mem::take(&mut effects.missing);
        *self.edit.next.transactions[&self.id].locked.lock() = Some(Arc::new(effects.into_all()));
        Ok(Ok(WriteResponse {
            missing,
            ..WriteResponse::default()
        }))
    }

    fn finish(&mut self) -> Result<Outcome> {
        let decides = self.request.step() == CommitStep::Decide;
        let Some(open) = self.open.clone().filter(|it| it.is_prepared()) else {
            return Ok(if decides {
                ABORTED
            } else {
                Ok(WriteResponse::default())
            });
        };
        let (intent, version) = (&open.record.intent, Some(self.request.version));
        let response = self.carry_out(self.forecast(intent, None)?, intent, version)?;
        if decides && open.transaction().shards.len() > 1 {
            let state = TransactionState {
                is_prepared: false,
                version,
                ..self.state()
            };
            let intent = Intent::default();
            self.edit
                .keep_transaction(TransactionRecord { state, intent });
        }
        Ok(Ok(response))
    }

    fn abort(&mut self) -> Outcome {
        let (state, abandons) = (self.state(), self.request.step() == CommitStep::Abandon);
        let transaction = state.transaction.unwrap_or_default();
        if let Some(version) = state.version {
            return Ok(WriteResponse {
                version,
                transaction: self.id,
                ..WriteResponse::default()
            });
        } else if abandons
            && state.is_prepared
            && transaction.shards.first() != self.request.shard.as_ref()
        {
            return Err(Cause::Blocker(transaction));
        } else if abandons && self.open.is_none() {
            let ledger = &mut self.edit.next.ledger;
            ledger.abandoned = ledger.abandoned.max(self.id);
        }
        self.edit.end_transaction(self.id);
        Ok(WriteResponse::default())
    }
}
