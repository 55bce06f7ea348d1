//! Refusing the flags that a command would not heed.
//!
//! Commands share groups of flags, and whether a flag has a use can depend on the environment,
//! which the parser does not see. Only flags are refused: a variable of the environment is meant
//! for many commands, so those with no use for it pass it over.

use crate::arguments::{
    CollectionAction, Command, IndexAction, LimitFlags, LoadArguments, ModuleAction,
    QueryArguments, ReadingFlags, RestoreArguments, Target,
};
use crate::connection::Location;
use crate::failure::{Failure, Outcome};
use crate::load::inputs::is_standard_input;

/// Each flag's name, with whether it was given.
type Flags<const COUNT: usize> = [(&'static str, bool); COUNT];

fn refuse<const COUNT: usize>(flags: Flags<COUNT>, reason: &str) -> Outcome {
    match flags.into_iter().find(|(_, is_given)| *is_given) {
        Some((name, _)) => Err(Failure::Usage(format!("{name} has no use here: {reason}"))),
        None => Ok(()),
    }
}

impl Command {
    pub fn refuse_unused_flags(&self) -> Outcome {
        match self {
            Command::Load(arguments) => arguments.check(),
            Command::Query(arguments) => arguments.check(),
            Command::Restore(arguments) => arguments.check(),
            Command::Put(arguments) => arguments.target.check(),
            Command::Backup(arguments) => arguments.target.check(),
            Command::Delete {
                uris,
                if_version,
                target,
            } => {
                let flags = [("--if-version", if_version.is_some() && uris.len() > 1)];
                refuse(flags, "a version is that of one document")?;
                target.check()
            }
            Command::Explain(arguments) => arguments.target.check(),
            Command::Export(arguments) => arguments.target.check(),
            Command::Queries(arguments) => {
                let is_cancel = arguments.action.is_some();
                let flags = [("--json", arguments.json && is_cancel)];
                refuse(flags, "`queries cancel` prints nothing")?;
                arguments.target.check()
            }
            Command::Collections {
                action:
                    Some(
                        CollectionAction::Create { name, .. }
                        | CollectionAction::Set { name, .. }
                        | CollectionAction::Delete { name },
                    ),
                target,
            }
            | Command::Compact {
                name: Some(name),
                target,
                ..
            } => {
                let differs = target.only_collection().is_some_and(|given| given != name);
                let reason = format!("the command names the collection {name:?}");
                refuse([("--collection", differs)], &reason)?;
                target.check()
            }
            Command::Module {
                action:
                    ModuleAction::Put { target, .. }
                    | ModuleAction::Get { target, .. }
                    | ModuleAction::Delete { target, .. },
            } => {
                refuse(
                    target.collection_flag(),
                    "all collections share the modules",
                )?;
                target.check()
            }
            Command::Drain { target, .. } | Command::Recover { target, .. } => {
                let reason = "the command is about the shards of every collection";
                refuse(target.collection_flag(), reason)?;
                target.check()
            }
            Command::Shell { target }
            | Command::Paths { target }
            | Command::Get { target, .. }
            | Command::List { target, .. }
            | Command::Changes { target, .. }
            | Command::Revert { target, .. }
            | Command::Collections { target, .. }
            | Command::Index {
                action:
                    IndexAction::Apply { target, .. }
                    | IndexAction::Show { target, .. }
                    | IndexAction::Suggest { target, .. },
            }
            | Command::Module {
                action: ModuleAction::List { target },
            }
            | Command::Status { target, .. }
            | Command::Dump { target, .. }
            | Command::Compact { target, .. }
            | Command::Verify { target, .. } => target.check(),
            Command::Manual { .. }
            | Command::Serve(_)
            | Command::Coordinator(_)
            | Command::Node(_) => Ok(()),
        }
    }
}

impl Target {
    fn collection_flag(&self) -> Flags<1> {
        [("--collection", self.collection.is_some())]
    }

    fn server_flags(&self) -> Flags<2> {
        [
            ("--token", self.token.is_some()),
            ("--tls-ca", self.tls_ca.is_some()),
        ]
    }

    fn check(&self) -> Outcome {
        match Location::of(self)? {
            Some(Location::Folder(_)) => refuse(
                self.server_flags(),
                "the database is a folder, which is opened with no server",
            ),
            // Like every other mismatch over TLS, this is a failure to connect, with status 1.
            Some(Location::Servers(remote))
                if self.tls_ca.is_some() && !remote.urls.contains("https://") =>
            {
                let message = "--tls-ca is for servers whose addresses begin with https://";
                Err(Failure::Fault(message.to_owned()))
            }
            _ => Ok(()),
        }
    }
}

impl ReadingFlags {
    fn flags(&self) -> Flags<3> {
        let ratio = self.max_compression_ratio;
        [
            ("--dtd", self.dtd),
            ("--encoding", self.encoding.is_some()),
            ("--max-compression-ratio", ratio.is_some()),
        ]
    }
}

impl LimitFlags {
    fn flags(&self) -> Flags<4> {
        let expansion = self.max_entity_expansion;
        [
            ("--max-document-size", self.max_document_size.is_some()),
            ("--max-depth", self.max_depth.is_some()),
            ("--max-entity-expansion", expansion.is_some()),
            ("--piece-size", self.piece_size.is_some()),
        ]
    }
}

impl LoadArguments {
    fn check(&self) -> Outcome {
        let reads_input = self.paths.iter().any(|path| is_standard_input(path));
        let flags = [("--stdin-uri", self.stdin_uri.is_some() && !reads_input)];
        refuse(flags, "no PATH is -, so standard input is not read")?;
        if let Some(Location::Servers(_)) = Location::of(&self.target)? {
            let reason = "a server has its own limits on documents: pass them to `tamarack serve`";
            refuse(self.reading.limits.flags(), reason)?;
        }
        self.target.check()
    }
}

impl QueryArguments {
    fn check(&self) -> Outcome {
        let pieces = [("--piece-size", self.reading.limits.piece_size.is_some())];
        refuse(pieces, "a query stores no documents")?;
        if self.names_local_files() || Location::of(&self.target)?.is_none() {
            let reason = "the query has no database";
            refuse(self.target.collection_flag(), reason)?;
            refuse(
                [("--as-of", self.source.evaluating.past.as_of.is_some())],
                reason,
            )?;
            return refuse(self.target.server_flags(), reason);
        }
        let reason = "a query on a database reads no XML files";
        refuse(self.reading.flags(), reason)?;
        refuse(self.reading.limits.flags(), reason)?;
        self.target.check()
    }
}

impl RestoreArguments {
    fn check(&self) -> Outcome {
        if !self.check {
            return self.target.check();
        }
        let reason = "--check reads the backup alone, with no database";
        let flags = [
            ("--db", self.target.db.is_some()),
            ("--server", self.target.server.is_some()),
            ("--shards", self.layout.shards.is_some()),
            ("--replicas", self.layout.replicas.is_some()),
        ];
        refuse(flags, reason)?;
        refuse(self.target.server_flags(), reason)
    }
}
