//! Latency: under many clients, during a load, and right after a start.

use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use fastrand::Rng;
use tamarack_proto::v1::{QueryRequest, Value, Variable};

use super::Bench;
use crate::measure::{Timings, check, during, row, table, timed};
use crate::process;
use crate::tamarack::{Client, connect_many, in_parallel, request};
use crate::workload;

const LOOKUP: &str = "declare variable $id as xs:string external; collection()//voyage[@id = $id]";

pub fn look_up(client: &mut Client, number: u64) -> Result<()> {
    let id = Variable {
        name: "id".to_owned(),
        values: vec![Value {
            text: format!("v{number}"),
            ..Value::default()
        }],
    };
    let found = client.query(QueryRequest {
        variables: vec![id],
        ..request(LOOKUP)
    })?;
    check(LOOKUP, &found, &workload::voyage(number, 0))
}

pub fn latency(bench: &Bench) -> Result<()> {
    table(
        "Latency",
        "Each client has its own connection, and looks up one random document after another. \
         The load is of the whole register, into another collection of the same server.",
        &[
            "clients",
            "queries a second",
            "median, ms",
            "99th percentile, ms",
        ],
    );
    // A database of its own, as the shared one must not grow.
    let database = bench.path("latency");
    bench.binary.load(&bench.register, &database)?;
    let server = bench.binary.serve(&database)?;
    let mut clients = connect_many(&server, 64)?;
    let seed = AtomicU64::new(0);
    let mut run = |count: usize, should_continue: &(dyn Fn() -> bool + Sync)| {
        let (parts, milliseconds) = timed(|| {
            in_parallel(&mut clients[..count], |client| {
                let mut rng = Rng::with_seed(seed.fetch_add(1, Ordering::Relaxed));
                Timings::of(should_continue, || {
                    look_up(client, rng.u64(..bench.documents))
                })
            })
        })?;
        anyhow::Ok(Timings::joined(parts).rate_and_latency(milliseconds))
    };
    run(64, &during(bench.period))?;
    for count in [1, 8, 64] {
        row(&count.to_string(), &run(count, &during(2 * bench.period))?);
    }
    for count in [1, 8] {
        let mut loader = bench.binary.loader(&bench.register);
        loader.args([
            "--server",
            &server.url,
            "--collection",
            &format!("c{count}"),
        ]);
        let load = std::thread::spawn(move || process::run(&mut loader));
        let figures = run(count, &|| !load.is_finished());
        load.join().expect("the loader does not panic")?;
        row(&format!("{count}, during a load"), &figures?);
    }
    Ok(())
}

pub fn start(bench: &Bench) -> Result<()> {
    table(
        "The first query after a start",
        "A new server for each query, once. The operating system has the files in its cache.",
        &["query", "start, ms", "first run, ms", "second run, ms"],
    );
    for (name, text, answer) in bench.cases() {
        let (server, start) = timed(|| bench.serve())?;
        let mut client = Client::connect(&server)?;
        let mut run = || timed(|| check(text, &client.query(request(text))?, answer));
        row(name, &[start, run()?.1, run()?.1]);
    }
    Ok(())
}
