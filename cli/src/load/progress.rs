//! What a load tells the user: the bar, each problem, the report file and the summary.
//!
//! The thread that reads files and the one that follows the coordinator's responses share it.

use std::collections::HashMap;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use indicatif::{DecimalBytes, ProgressBar, ProgressDrawTarget, ProgressStyle};
use parking_lot::Mutex;
use tamarack_proto::v1::{LoadResponse, Problem};

use crate::failure::{Failure, Outcome};
use crate::terminal::{counted, say};

/// A folder in which every file has the same flaw should not bury the errors.
const MOST_WARNINGS_SHOWN: u64 = 20;

pub struct Progress {
    bar: ProgressBar,
    started: Instant,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// For each URI sent, the file as the user knows it.
    origins: HashMap<String, String>,
    /// The file being sent, and whether the coordinator has refused it.
    current_uri: String,
    is_refused: bool,
    documents: u64,
    bytes: u64,
    passed_over: u64,
    failed: u64,
    warnings: u64,
    report: Option<Report>,
}

struct Report {
    path: PathBuf,
    /// Or the error that ended the writing of it.
    file: io::Result<File>,
}

impl Progress {
    pub fn new(report: Option<&Path>) -> Outcome<Progress> {
        let mut state = State::default();
        if let Some(path) = report {
            let file = File::create(path).map_err(|error| Failure::at(path, error))?;
            state.report = Some(Report {
                path: path.to_owned(),
                file: Ok(file),
            });
        }
        Ok(Progress {
            bar: ProgressBar::hidden(),
            started: Instant::now(),
            state: Mutex::new(state),
        })
    }

    /// Does nothing unless standard error is a terminal, and then asks for the size of the inputs.
    pub fn show_bar(&self, total_bytes: impl FnOnce() -> Option<u64>) {
        let target = ProgressDrawTarget::stderr();
        if target.is_hidden() {
            return;
        }
        let template = match total_bytes() {
            Some(total) => {
                self.bar.set_length(total);
                "{wide_bar} {percent:>3}%  {decimal_bytes_per_sec}  {eta} left  {msg}"
            }
            None => "{spinner} {decimal_bytes}  {decimal_bytes_per_sec}  {msg}",
        };
        if let Ok(style) = ProgressStyle::with_template(template) {
            self.bar.set_style(style);
        }
        self.bar.set_draw_target(target);
        self.bar.enable_steady_tick(Duration::from_millis(100));
    }

    /// Counts bytes as they lie on disk, compressed or not.
    pub fn advance(&self, bytes: u64) {
        self.bar.inc(bytes);
    }

    pub fn pass_over(&self) {
        self.state.lock().passed_over += 1;
    }

    /// Notes that a file is about to be sent, unless another one of this load has its URI.
    pub fn lock(&self, uri: &str, origin: String) -> bool {
        let mut state = self.state.lock();
        if let Some(first) = state.origins.get(uri) {
            let cause = format!(
                "not stored, since {first} has the same URI, '{uri}'; \
                 load a folder that holds both, or use two collections"
            );
            self.tell(
                &mut state,
                &origin,
                &Problem {
                    uri: uri.to_owned(),
                    cause,
                    ..Problem::default()
                },
            );
            return false;
        }
        state.origins.insert(uri.to_owned(), origin);
        uri.clone_into(&mut state.current_uri);
        state.is_refused = false;
        true
    }

    /// Whether sending the rest of the file claimed last would be in vain.
    pub fn is_refused(&self) -> bool {
        self.state.lock().is_refused
    }

    pub fn has_failures(&self) -> bool {
        self.state.lock().failed > 0
    }

    pub fn fail(&self, origin: impl Display, cause: impl Display) {
        let problem = Problem {
            cause: cause.to_string(),
            ..Problem::default()
        };
        self.tell(&mut self.state.lock(), &origin.to_string(), &problem);
    }

    pub fn warn(&self, origin: impl Display, cause: &str) {
        let problem = Problem {
            cause: cause.to_owned(),
            warning: true,
            ..Problem::default()
        };
        self.tell(&mut self.state.lock(), &origin.to_string(), &problem);
    }

    pub fn note_response(&self, response: &LoadResponse) {
        let mut state = self.state.lock();
        state.documents = response.documents_stored;
        state.bytes = response.bytes_read;
        self.bar.set_message(counted(state.documents, "document"));
        for problem in &response.problems {
            state.is_refused |= !problem.warning && problem.uri == state.current_uri;
            let origin = state
                .origins
                .get(&problem.uri)
                .unwrap_or(&problem.uri)
                .clone();
            self.tell(&mut state, &origin, problem);
        }
    }

    fn tell(&self, state: &mut State, origin: &str, problem: &Problem) {
        let Problem {
            uri,
            line,
            column,
            cause,
            records_stored,
            warning,
        } = problem;
        let mut message = match line {
            _ if origin.is_empty() => cause.clone(),
            0 => format!("{origin}: {cause}"),
            _ => format!("{origin}:{line}:{column}: {cause}"),
        };
        if *warning {
            state.warnings += 1;
            if state.warnings <= MOST_WARNINGS_SHOWN {
                self.bar.suspend(|| say(format_args!("warning: {message}")));
            }
            return;
        }
        if *records_stored > 0 {
            message += &format!(" ({} stored before it)", counted(*records_stored, "record"));
        }
        state.failed += 1;
        self.bar.suspend(|| say(format_args!("error: {message}")));
        let entry = serde_json::json!({
            "file": origin,
            "uri": (!uri.is_empty()).then_some(uri),
            "line": (*line > 0).then_some(line),
            "column": (*line > 0).then_some(column),
            "cause": cause,
            "records_stored": records_stored,
        });
        if let Some(report) = &mut state.report
            && let Ok(file) = &mut report.file
            && let Err(error) = file.write_all(format!("{entry}\n").as_bytes())
        {
            report.file = Err(error);
        }
    }

    /// Ends a load that broke off.
    pub fn abandon(&self, failure: Failure) -> Failure {
        self.bar.finish_and_clear();
        let documents = self.state.lock().documents;
        if documents > 0 {
            say(format_args!(
                "The load broke off with at least {} stored. Running it again makes no duplicates.",
                counted(documents, "document")
            ));
        }
        failure
    }

    /// Gives the summary of a load that ran to its end.
    pub fn conclude(&self) -> Outcome {
        self.bar.finish_and_clear();
        let state = self.state.lock();
        if state.warnings > MOST_WARNINGS_SHOWN {
            let hidden = state.warnings - MOST_WARNINGS_SHOWN;
            say(format_args!(
                "warning: and {}",
                counted(hidden, "more warning")
            ));
        }
        say(format_args!(
            "Stored {} ({} of XML) in {:.2} s; {} passed over, {} failed.",
            counted(state.documents, "document"),
            DecimalBytes(state.bytes),
            self.started.elapsed().as_secs_f64(),
            counted(state.passed_over, "file"),
            state.failed,
        ));
        if let Some(Report {
            path,
            file: Err(error),
        }) = &state.report
        {
            return Err(Failure::at(path, error));
        }
        let cause = match (state.failed, state.documents) {
            (1.., _) => return Err(Failure::Reported),
            (0, 1..) => return Ok(()),
            (0, 0) if state.origins.is_empty() => {
                "found no file to load; --include '*.ending' takes files with other endings"
            }
            (0, 0) => "the name given to --split matches no element",
        };
        Err(Failure::Fault(cause.to_owned()))
    }
}
