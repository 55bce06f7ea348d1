//! Running trials on several threads.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use clap::Parser;
use fastrand::Rng;
use parking_lot::Mutex;

use crate::comparison::{DatabasePair, Difference, ExecutionMode, compare};
use crate::database::Fallible;
use crate::failure::Failure;
use crate::history::History;
use crate::query::Query;
use crate::report::Report;

const STATES_IN_TRIAL: u64 = 5;

/// One query in so many is also answered in each of the ways that use no index.
const SAMPLING_INTERVAL: u64 = 8;

/// One in so many is asked again at the end of its trial, as of its own version. The past is read under
/// the latest specification, so that is done only in trials that have none.
const PAST_INTERVAL: u64 = 25;

/// Compares random queries with and without indexes, on one shard and on several.
#[derive(Clone, Debug, Parser)]
pub struct Options {
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    #[arg(long, default_value_t = 10_000)]
    pub queries: u64,
    #[arg(long, default_value_t = 2)]
    pub threads: usize,
    /// Queries between one group of writes and the next.
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u64).range(1..))]
    pub queries_in_state: u64,
    /// How many documents most trials begin with.
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u32).range(2..100_000))]
    pub documents: u32,
    /// The trial to begin with.
    #[arg(long, default_value_t = 0)]
    pub trial: u64,
    /// Stop after so many failures.
    #[arg(long, default_value_t = 1)]
    pub failures: usize,
    /// About how long to spend on shrinking each failure.
    #[arg(long, default_value_t = 60)]
    pub shrink_seconds: u64,
}

/// Calls `progress` after each trial.
pub fn run(options: &Options, progress: &(dyn Fn(&Report) + Sync)) -> Report {
    let report = Mutex::new(Report::default());
    let begun = AtomicU64::new(0);
    let work = || {
        while report.lock().failures.len() < options.failures {
            let index = begun.fetch_add(1, Ordering::Relaxed);
            let length = STATES_IN_TRIAL * options.queries_in_state;
            let trial = Trial {
                options,
                report: &report,
                number: options.trial + index,
            };
            match options.queries.saturating_sub(index * length).min(length) {
                0 => return,
                queries => trial.run(queries),
            }
            progress(&report.lock());
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..options.threads {
            scope.spawn(work);
        }
    });
    report.into_inner()
}

struct Trial<'run> {
    options: &'run Options,
    report: &'run Mutex<Report>,
    number: u64,
}

impl Trial<'_> {
    fn run(&self, queries: u64) {
        let seed = Rng::with_seed(self.options.seed).u64(..) ^ self.number;
        let mut random = Rng::with_seed(seed).fork();
        let mut history = History::draw(self.options.documents, &mut random);
        if let Err(error) = self.ask(queries, &mut history, &mut random) {
            self.fail(format!("a write:\n{history}{error}\n"));
        }
    }

    fn ask(&self, queries: u64, history: &mut History, random: &mut Rng) -> Fallible<()> {
        let mut pair = DatabasePair::replay(history)?;
        // Each with its version and its answer.
        let mut samples = Vec::new();
        for index in 0..queries {
            if self.report.lock().failures.len() >= self.options.failures {
                break;
            }
            if index.is_multiple_of(self.options.queries_in_state) {
                if index > 0 {
                    let applied = history.events.len();
                    history.extend(random);
                    pair.apply(&history.events[applied..])?;
                }
                self.report.lock().states += 1;
            }
            let query = Query::draw(history.is_declared, random);
            self.report.lock().queries += 1;
            if let Err(difference) =
                self.check(&pair, &query, index.is_multiple_of(SAMPLING_INTERVAL))
            {
                let mut failure = Failure {
                    history: history.clone(),
                    query,
                    difference,
                };
                failure.shrink(&pair, Duration::from_secs(self.options.shrink_seconds));
                self.fail(format!("query {}:\n{failure}", index + 1));
            } else if index.is_multiple_of(PAST_INTERVAL) && !history.is_declared {
                samples.push((
                    pair.versions()?[1],
                    pair.answer(&query, ExecutionMode::Reference),
                    query,
                ));
            }
        }
        for (version, reference, query) in &samples {
            let answer = pair.answer_as_of(query, *version);
            let compared = compare(reference, ExecutionMode::PlannedOnShards, answer);
            compared
                .map_err(|difference| format!("as of an earlier version, {query}{difference}"))?;
        }
        let mut report = self.report.lock();
        report.updates += pair.updates;
        report.past_queries += samples.len() as u64;
        drop(report);
        pair.check_past(history)
    }

    fn check(&self, pair: &DatabasePair, query: &Query, is_sample: bool) -> Result<(), Difference> {
        let reference = pair.answer(query, ExecutionMode::Reference);
        let check = |mode| compare(&reference, mode, pair.answer(query, mode));
        check(ExecutionMode::Planned)?;
        let planned = check(ExecutionMode::PlannedOnShards)?;
        if is_sample {
            check(ExecutionMode::ReadOnShards)?;
            check(ExecutionMode::Optimized)?;
        }
        let text = query.text.to_string();
        self.report
            .lock()
            .count_answers(&text, &reference, &planned);
        match pair.explain(query) {
            Ok(plan) => self.report.lock().count_plan(plan),
            Err(answer) => drop(compare(&reference, ExecutionMode::Optimized, answer)?),
        }
        Ok(())
    }

    fn fail(&self, account: String) {
        let Options {
            seed,
            documents,
            queries_in_state,
            ..
        } = self.options;
        self.report.lock().failures.push(format!(
            "--seed {seed} --trial {} --documents {documents} \
             --queries-in-state {queries_in_state} fails at {account}",
            self.number
        ));
    }
}
