//! Tokens, TLS, and who may call what.

mod origins;
mod routes;
mod tls;
mod tokens;

use crate::harness::{Run, Scratch, Server};

const TOKENS: &str = "read r-secret\nwrite w-secret\nadmin a-secret\nmember m-secret\n";

fn run_as(scratch: &Scratch, server: &Server, token: &str, arguments: &[&str]) -> Run {
    let mut command = scratch.command(arguments);
    command.args(["--server", &server.url]);
    Run::of(command.env("TAMARACK_TOKEN", token), b"")
}
