//! The `tamarack` binary: flags, files, progress and wiring.
//!
//! Every command on a database speaks the public API, over a socket or to the same service in this
//! process. No engine logic lives here.

mod arguments;
mod collections;
mod connection;
mod database;
mod documents;
mod export;
mod failure;
mod folder;
mod load;
mod maintenance;
mod memory;
mod query;
mod serve;
mod servers;
mod status;
mod terminal;

use std::process::ExitCode;

use clap::Parser;
use mimalloc::MiMalloc;
use tamarack_xquery::MeteredAllocator;

use arguments::{Arguments, Command};

#[global_allocator]
static ALLOCATOR: MeteredAllocator<MiMalloc> = MeteredAllocator(MiMalloc);

fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Load(arguments) => load::load(arguments),
        Command::Query(arguments) => query::query(arguments),
        Command::Explain(arguments) => query::explain(arguments),
        Command::Export(arguments) => export::export(arguments),
        Command::Get { uri, target } => documents::get(&target, uri),
        Command::Delete { uris, target } => documents::delete(&target, uris),
        Command::List { target } => documents::list(&target),
        Command::Collections { action, target } => collections::collections(&target, action),
        Command::Status { json, target } => status::status(&target, json),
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
    };
    outcome.map_or_else(failure::Failure::report, |()| 0).into()
}
