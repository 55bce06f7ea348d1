//! BaseX, with its text, attribute, token and full-text indexes. It loads the register as one
//! document.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::process::{self, LoadCost};
use crate::workload::QUERIES;

const PROGRAM: &str = "basex";

pub fn is_installed() -> bool {
    crate::process::is_installed(PROGRAM)
}

/// Keeps its settings and databases in `home`, away from the user's own.
fn command(home: &Path) -> Command {
    let mut command = Command::new(PROGRAM);
    let options = format!(
        "-Xmx4g -Dorg.basex.path={0}/ -Dorg.basex.DBPATH={0}/data",
        home.display()
    );
    // Debian's start script reads the first, and BaseX's own the second.
    command.env("JAVA_ARGS", &options).env("BASEX_JVM", options);
    command
}

pub fn load(file: &Path, home: &Path) -> Result<LoadCost> {
    let mut command = command(home);
    for index in ["TEXT", "ATTR", "TOKEN", "FT"] {
        command.arg(format!("-cSET {index}INDEX true"));
    }
    command.arg(format!("-cCREATE DB register {}", file.display()));
    process::measure_load(&mut command, &home.join("data"))
}

/// For each of the queries, its answer and its median in milliseconds.
pub fn time_queries(home: &Path, period: Duration) -> Result<Vec<(String, f64)>> {
    let (queries, script) = (home.join("queries.txt"), home.join("time.xq"));
    // BaseX uses its indexes only if the query names the database.
    let texts = QUERIES.map(|(_, text)| text.replace("collection()", "collection('register')"));
    std::fs::write(&queries, texts.join("\n"))?;
    std::fs::write(&script, include_str!("time.xq"))?;
    let mut command = command(home);
    command.arg(format!("-bqueries={}", queries.display()));
    command.arg(format!("-bperiod={}", period.as_nanos()));
    let (output, _) = process::run(command.arg(script))?;
    let outcomes = output.split_terminator('¶').map(|outcome| {
        let (nanoseconds, answer) = outcome.split_once(' ').context("BaseX gave no time")?;
        Ok((answer.to_owned(), nanoseconds.parse::<f64>()? / 1e6))
    });
    let outcomes = outcomes.collect::<Result<Vec<_>>>()?;
    ensure!(outcomes.len() == QUERIES.len(), "BaseX left queries out");
    Ok(outcomes)
}
