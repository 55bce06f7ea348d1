//! The command `shell`: queries at a prompt, with history and completion.

mod words;

use std::io::IsTerminal;
use std::path::PathBuf;

use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Editor};
use tamarack_proto::v1::{ChangesRequest, QueryRequest, RevertRequest};

use crate::arguments::Target;
use crate::connection::{Connection, Location};
use crate::failure::{Failure, Outcome};
use crate::output::Output;
use crate::terminal::{counted, say};
use crate::{history, paths, query};
use words::{Words, is_unfinished};

/// Each with its argument, and what it does.
const COMMANDS: [(&str, &str, &str); 9] = [
    (
        "\\explain",
        "QUERY",
        "run it, and show its plan and its cost",
    ),
    ("\\paths", "", "show the tree of paths"),
    ("\\collections", "", "list the collections"),
    ("\\use", "NAME", "turn to another collection"),
    (
        "\\as-of",
        "[VERSION]",
        "read the past, or with nothing the present again",
    ),
    (
        "\\changes",
        "[VERSION]",
        "list the changes since a version or a time",
    ),
    ("\\revert", "VERSION", "make the collection what it was"),
    ("\\help", "", "show this"),
    ("\\quit", "", "leave, as Ctrl-D does"),
];
const HISTORY_ENTRIES: usize = 1000;

struct Shell<'connection> {
    connection: &'connection mut Connection,
    editor: Editor<Words, FileHistory>,
    collection: String,
    /// Empty for the present.
    as_of: String,
    is_interactive: bool,
}

fn unusable(error: ReadlineError) -> Failure {
    Failure::Fault(format!("cannot read the input: {error}"))
}

/// With no terminal it runs what it is given, and fails at the end if any of that did.
pub fn shell(target: &Target) -> Outcome {
    let config = Config::builder().completion_type(CompletionType::List);
    let config = config.max_history_size(HISTORY_ENTRIES).map_err(unusable)?;
    let editor = Editor::with_config(config.build()).map_err(unusable)?;
    Location::required(target)?.run_existing(async |connection| {
        let mut shell = Shell {
            connection,
            editor,
            collection: target.collection().to_owned(),
            as_of: String::new(),
            is_interactive: std::io::stdin().is_terminal(),
        };
        shell.read_eval_print().await
    })
}

fn history_file() -> Option<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME").filter(|it| !it.is_empty());
    let state =
        (state.map(PathBuf::from)).or_else(|| Some(std::env::home_dir()?.join(".local/state")))?;
    let folder = state.join("tamarack");
    std::fs::create_dir_all(&folder).ok()?;
    Some(folder.join("history"))
}

impl Shell<'_> {
    async fn read_eval_print(&mut self) -> Outcome {
        let history = self.is_interactive.then(history_file).flatten();
        if let Some(file) = &history {
            // There is none at first.
            self.editor.load_history(file).ok();
        }
        if self.is_interactive {
            say("Type XQuery. Tab completes, Ctrl-C cancels, and \\help lists the commands.");
            let paths = self.connection.list_paths(&self.collection).await;
            self.editor
                .set_helper(Some(Words::new(&paths.unwrap_or_default())));
        }
        let mut outcome = Ok(());
        while let Some(entry) = self.read()?.filter(|entry| entry != "\\quit") {
            if let (Some(file), Ok(true)) = (&history, self.editor.add_history_entry(&entry)) {
                self.editor.append_history(file).ok();
            }
            let is_interactive = self.is_interactive;
            let done = tokio::select! {
                done = self.perform(&entry) => done,
                _ = async { tokio::signal::ctrl_c().await }, if is_interactive => {
                    Err(Failure::Fault("cancelled".to_owned()))
                }
            };
            match done {
                Ok(()) => {}
                Err(Failure::OutputClosed) => break,
                Err(failure) => {
                    failure.report();
                    outcome = outcome.and(is_interactive.then_some(()).ok_or(Failure::Reported));
                }
            }
        }
        outcome
    }

    /// Reads lines until they make a query or a command. An empty line ends either.
    fn read(&mut self) -> Outcome<Option<String>> {
        let mut entry = String::new();
        loop {
            let prompt = match (self.is_interactive, entry.is_empty()) {
                (false, _) => String::new(),
                (true, true) if !self.as_of.is_empty() => {
                    format!("{} as of {}> ", self.collection.escape_debug(), self.as_of)
                }
                (true, true) => format!("{}> ", self.collection.escape_debug()),
                (true, false) => "... ".to_owned(),
            };
            let line = match self.editor.readline(&prompt) {
                Ok(line) => line,
                Err(ReadlineError::Interrupted) => {
                    entry.clear();
                    continue;
                }
                Err(ReadlineError::Eof) => return Ok(Some(entry).filter(|it| !it.is_empty())),
                Err(error) => return Err(unusable(error)),
            };
            if entry.is_empty() && line.trim().is_empty() {
                continue;
            }
            entry.extend([line.trim_start_matches('\u{feff}'), "\n"]);
            let query = entry.strip_prefix("\\explain").unwrap_or(&entry);
            if line.is_empty() || query.starts_with('\\') || !is_unfinished(query) {
                return Ok(Some(entry.trim().to_owned()));
            }
        }
    }

    async fn perform(&mut self, entry: &str) -> Outcome {
        let request = |text: &str| QueryRequest {
            collection: self.collection.clone(),
            text: text.to_owned(),
            as_of: self.as_of.clone(),
            ..QueryRequest::default()
        };
        if !entry.starts_with('\\') {
            let query::Run { stats, elapsed } =
                query::print_result(self.connection, request(entry)).await?;
            if let (true, Some(version)) = (self.is_interactive, stats.committed_version) {
                let changed = counted(stats.documents_changed.unwrap_or(0), "document");
                say(format_args!("{changed} changed, as version {version}"));
            }
            if self.is_interactive {
                say(format_args!(
                    "{} in {:.1} ms, {} read",
                    counted(stats.results, "item"),
                    elapsed.as_secs_f64() * 1000.0,
                    counted(stats.documents_read, "document")
                ));
            }
            return Ok(());
        }
        let (command, argument) = entry.split_once(char::is_whitespace).unwrap_or((entry, ""));
        match (command, argument.trim()) {
            ("\\explain", text) => query::print_analysis(self.connection, request(text)).await,
            ("\\paths", "") => paths::print(&self.connection.list_paths(&self.collection).await?),
            ("\\collections", "") => {
                let listed = self.connection.list_collections().await?.collections;
                let rows: Vec<_> = listed.into_iter().map(|it| vec![it.name]).collect();
                Output::new().table(&rows, 0..0)
            }
            ("\\use", name) if !name.is_empty() => {
                let paths = self.connection.list_paths(name).await?;
                self.editor.set_helper(Some(Words::new(&paths)));
                self.collection = name.to_owned();
                Ok(())
            }
            ("\\as-of", version) => {
                let probe = QueryRequest {
                    as_of: version.to_owned(),
                    ..request("collection()[0]")
                };
                query::print_result(self.connection, probe).await?;
                self.as_of = version.to_owned();
                Ok(())
            }
            ("\\changes", since) => {
                let (collection, since) = (self.collection.clone(), since.to_owned());
                history::print_changes(
                    self.connection,
                    ChangesRequest {
                        collection,
                        since,
                        follow: false,
                    },
                )
                .await
            }
            ("\\revert", to) if !to.is_empty() => {
                let (collection, to) = (self.collection.clone(), to.to_owned());
                history::print_revert(self.connection, RevertRequest { collection, to }).await
            }
            ("\\help", "") => {
                let row =
                    |(name, argument, job)| vec![format!("{name} {argument}"), String::from(job)];
                Output::new().table(&COMMANDS.map(row), 0..0)
            }
            _ => Err(Failure::Usage(format!(
                "{entry} is no command; \\help lists them"
            ))),
        }
    }
}
