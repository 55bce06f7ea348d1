//! Runs the W3C's QT3 test suite, or its tests of the Update Facility, against the `xquery` crate.
//!
//! Every assertion is checked, and an error with the wrong code is a failure. Each query is also
//! printed and parsed again, and fails if that gives another tree. The exit status is 1 if a case
//! fails that `known-failures.txt` does not list. With `--stored`, cases are run on a database too.

mod assertions;
mod catalog;
mod dependencies;
mod environment;
mod execution;
mod report;
mod same_xml;
mod stored;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use catalog::Case;
use report::{KNOWN_FAILURES, STORED_DIFFERENCES, UPDATE_FAILURES, Verdict};
use stored::Database;
use tamarack_xquery::stack_size;

const USAGE: &str = "usage: tamarack-conformance SUITE [--verbose] [--printed] [--stored] [NAME...]
  SUITE      a checkout of https://github.com/w3c/qt3tests, or a folder of test sets
  NAME       run only the cases whose `set/case` starts with this
  --verbose  also show known failures, and the query of each failure
  --printed  run each query as the printer writes it
  --stored   run the cases that have source documents on shards, and compare with memory";

fn main() -> ExitCode {
    let (flags, mut names): (Vec<String>, Vec<String>) = std::env::args()
        .skip(1)
        .partition(|argument| argument.starts_with('-'));
    let has = |name: &str| flags.iter().any(|flag| flag == name);
    let is_known = |flag: &String| matches!(flag.as_str(), "--verbose" | "--printed" | "--stored");
    if names.is_empty() || !flags.iter().all(is_known) {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    }
    let suite = PathBuf::from(names.remove(0));
    let cases = match catalog::read(&suite, &names) {
        Ok(cases) if cases.is_empty() => Err("no case has such a name".to_owned()),
        other => other,
    };
    let outcome = cases.and_then(|mut cases| {
        let database = has("--stored").then(Database::new).transpose();
        let database = database.map_err(|error| format!("cannot make a database: {error}"))?;
        cases.retain(|case| database.is_none() || stored::has_source(case));
        let known = if database.is_some() {
            STORED_DIFFERENCES
        } else if cases.iter().all(Case::is_of_updates) {
            UPDATE_FAILURES
        } else {
            KNOWN_FAILURES
        };
        let verdicts = run_cases(&cases, has("--printed"), database.as_ref())?;
        Ok(report::print(&cases, &verdicts, known, has("--verbose")))
    });
    match outcome {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(cause) => {
            eprintln!("{cause}");
            ExitCode::FAILURE
        }
    }
}

/// The verdicts, in the order of the cases.
fn run_cases(
    cases: &[Case],
    as_printed: bool,
    database: Option<&Database>,
) -> Result<Vec<Verdict>, String> {
    let next = AtomicUsize::new(0);
    let work = || {
        let mut verdicts = Vec::new();
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(case) = cases.get(index) else {
                return verdicts;
            };
            verdicts.push((index, run_case(case, as_printed, database)));
        }
    };
    let mut verdicts = Vec::new();
    thread::scope(|scope| -> Result<(), String> {
        let count = thread::available_parallelism().map_or(1, usize::from);
        let workers: Vec<_> = (0..count)
            .map(|_| {
                thread::Builder::new()
                    .stack_size(stack_size())
                    .spawn_scoped(scope, work)
            })
            .collect();
        for worker in workers {
            let worker = worker.map_err(|error| format!("cannot start a thread: {error}"))?;
            verdicts.extend(worker.join().map_err(|_| "a thread panicked")?);
        }
        Ok(())
    })?;
    verdicts.sort_by_key(|(index, _)| *index);
    Ok(verdicts.into_iter().map(|(_, verdict)| verdict).collect())
}

fn run_case(case: &Case, as_printed: bool, database: Option<&Database>) -> Verdict {
    if let Some(reason) = dependencies::unmet(&case.dependencies) {
        return Verdict::NotApplicable(reason);
    }
    let run = || {
        let execution = execution::run(case, as_printed)?;
        match database {
            Some(database) => database.compare(case, &execution),
            None => assertions::check(&case.assertion, &execution),
        }
    };
    match catch_unwind(AssertUnwindSafe(run)) {
        Ok(Ok(())) => Verdict::Passed,
        Ok(Err(cause)) => Verdict::Failed(cause),
        Err(_) => Verdict::Failed("panicked".to_owned()),
    }
}
