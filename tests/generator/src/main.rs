//! The generator as a command, for long runs.

use std::process::ExitCode;

use clap::Parser;
use tamarack_generator::{Options, run};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let report = run(&Options::parse(), &|report| {
        let failures = report.failures.len();
        eprint!("\r{} queries, {failures} failures", report.queries);
    });
    eprintln!();
    print!("{report}");
    if report.has_passed() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
