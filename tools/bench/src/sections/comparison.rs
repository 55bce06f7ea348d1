//! Loading and queries, beside BaseX if it takes part.

use anyhow::Result;

use super::Bench;
use crate::basex;
use crate::measure::{check, geometric_mean, row, table};
use crate::tamarack::Client;

const BASEX_HOME: &str = "basex";

pub fn load(bench: &Bench) -> Result<()> {
    table(
        "Loading",
        "One process from its start to its end, with every index.",
        &["", "seconds", "peak memory, MB", "disk, MB"],
    );
    let ours = bench.load_cost;
    row("Tamarack", &ours);
    if bench.with_basex {
        let theirs = basex::load(&bench.register, &bench.path(BASEX_HOME))?;
        row("BaseX", &theirs);
        row(
            "BaseX / Tamarack",
            &[0, 1, 2].map(|at| theirs[at] / ours[at]),
        );
    }
    Ok(())
}

pub fn queries(bench: &Bench) -> Result<()> {
    let mut columns = vec!["query", "Tamarack, ms"];
    let mut method = "Medians. Tamarack's include the round trip over gRPC.".to_owned();
    let mut theirs = Vec::new();
    if bench.with_basex {
        let home = bench.path(BASEX_HOME);
        if !home.exists() {
            basex::load(&bench.register, &home)?;
        }
        theirs = basex::time_queries(&home, bench.period)?;
        columns.extend(["BaseX, ms", "BaseX / Tamarack"]);
        method += " BaseX's are taken within its warm JVM, with no socket.";
    }
    table("Queries", &method, &columns);
    let server = bench.serve()?;
    let mut client = Client::connect(&server)?;
    let mut ratios = Vec::new();
    for (index, (name, text, answer)) in bench.cases().enumerate() {
        let ours = bench.median(&mut client, text, answer)?;
        let mut figures = vec![ours];
        if let Some((their_answer, median)) = theirs.get(index) {
            check(text, answer, their_answer)?;
            figures.extend([*median, median / ours]);
            ratios.push(median / ours);
        }
        row(name, &figures);
    }
    if bench.with_basex {
        let mean = geometric_mean(&ratios);
        println!("\nThe geometric mean of the ratios is {mean:.1}.");
    }
    Ok(())
}
