//! The `tamarack` binary: flags, files, progress and wiring.
//!
//! Every command on a database speaks the public API, over a socket or to the same service in this
//! process. No engine logic lives here.

// The layout of a future that reaches into openraft is deeper than the compiler's default allows.
#![recursion_limit = "256"]

mod admin;
mod arguments;
mod backup;
mod cgroup;
mod collections;
mod compact;
mod connection;
mod database;
mod declared;
mod documents;
mod export;
mod failure;
mod folder;
mod history;
mod load;
mod maintenance;
mod manual;
mod memory;
mod output;
mod paths;
mod query;
mod recovery;
mod running;
mod serve;
mod servers;
mod shell;
mod status;
mod terminal;
mod unused_flags;
mod verify;

use std::process::ExitCode;

use clap::Parser;
use mimalloc::MiMalloc;
use rustix::process::{Resource, getrlimit, setrlimit};
use tamarack_xquery::MeteredAllocator;

use arguments::{Arguments, Command};

#[global_allocator]
static ALLOCATOR: MeteredAllocator<MiMalloc> = MeteredAllocator(MiMalloc);

fn main() -> ExitCode {
    let outcome = run(Arguments::parse().command);
    outcome.map_or_else(failure::Failure::report, |()| 0).into()
}

/// Each shard keeps files open, and the usual soft limit is 1,024 or less.
fn raise_limit_on_open_files() {
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    // A refusal leaves the limit as it was, which is enough for most databases.
    setrlimit(Resource::Nofile, files).ok();
}

fn run(command: Command) -> failure::Outcome {
    command.refuse_unused_flags()?;
    raise_limit_on_open_files();
    tamarack_xquery::fit_stacks_within(memory::reservable_bytes());
    match command {
        Command::Load(arguments) => load::load(arguments),
        Command::Query(arguments) => query::query(arguments),
        Command::Explain(arguments) => query::explain(arguments),
        Command::Shell { target } => shell::shell(&target),
        Command::Paths { target } => paths::paths(&target),
        Command::Export(arguments) => export::export(arguments),
        Command::Get { uri, past, target } => documents::get(&target, uri, &past),
        Command::Put(arguments) => documents::put(arguments),
        Command::Delete {
            uris,
            if_version,
            target,
        } => documents::delete(&target, uris, if_version),
        Command::List { json, past, target } => documents::list(&target, &past, json),
        Command::Changes {
            since,
            follow,
            target,
        } => history::changes(&target, since, follow),
        Command::Revert { to, target } => history::revert(&target, to),
        Command::Collections { action, target } => collections::collections(&target, action),
        Command::Index { action } => declared::index(action),
        Command::Module { action } => declared::module(action),
        Command::Status { json, target } => status::status(&target, json),
        Command::Queries(arguments) => running::queries(arguments),
        Command::Backup(arguments) => backup::backup(&arguments),
        Command::Restore(arguments) => backup::restore(arguments),
        Command::Dump { folder, target } => backup::dump(&target, &folder),
        Command::Verify { repair, target } => verify::verify(&target, repair),
        Command::Compact {
            name,
            forget_history,
            target,
        } => compact::compact(&target, name, forget_history),
        Command::Manual { folder } => manual::manual(&folder),
        Command::Serve(arguments) => serve::serve(arguments),
        Command::Coordinator(arguments) => serve::coordinator(arguments),
        Command::Node(arguments) => serve::node(arguments),
        Command::Drain {
            member,
            undo,
            target,
        } => maintenance::drain(&target, member, undo),
        Command::Recover {
            accept_loss,
            target,
        } => maintenance::recover(&target, accept_loss),
    }
}
