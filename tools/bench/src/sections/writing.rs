//! The effect of single writes on queries.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::Result;

use super::Bench;
use crate::measure::{geometric_mean, row, table, timed};
use crate::tamarack::{Client, connect_many, in_parallel, request};
use crate::workload::{self, QUERIES};

/// One document in so many is replaced.
const STRIDE: u64 = 4;

/// Puts the documents numbered 0, `step`, twice `step` and so on, below `end`.
fn put_all(clients: &mut [Client], end: u64, step: u64, revision: u64) -> Result<()> {
    let next = AtomicU64::new(0);
    in_parallel(clients, |client| {
        std::iter::repeat_with(|| next.fetch_add(step, Relaxed))
            .take_while(|&number| number < end)
            .try_for_each(|number| client.put(number, revision))
    })?;
    Ok(())
}

pub fn churn(bench: &Bench) -> Result<()> {
    let replaced = bench.documents / (STRIDE + 1);
    let documents = replaced * STRIDE;
    let (file, database) = (bench.path("revised.xml"), bench.path("bulk"));
    let revised = |number| workload::voyage(number, u64::from(number % STRIDE == 0));
    workload::write_register(&file, (0..documents).map(revised))?;
    bench.binary.load(&file, &database)?;
    let bulk_server = bench.binary.serve(&database)?;
    let mut bulk = Client::connect(&bulk_server)?;

    let server = bench.binary.serve(&bench.path("churn"))?;
    let mut clients = connect_many(&server, 64)?;
    let ((), milliseconds) = timed(|| {
        put_all(&mut clients, documents, 1, 0)?;
        put_all(&mut clients, documents, STRIDE, 1)
    })?;
    let single = &mut clients[0];
    let method = format!(
        "64 clients put {documents} documents and replaced {replaced} in {:.1} s, which left {} \
         segments; the same data in bulk has {}. Medians, with no pause for merges.",
        milliseconds / 1000.0,
        single.segments()?,
        bulk.segments()?
    );
    let columns = ["query", "written singly, ms", "in bulk, ms", "ratio"];
    table("Queries after single writes", &method, &columns);
    let mut ratios = Vec::new();
    for (name, text) in QUERIES {
        let answer = bulk.query(request(text))?;
        let singly = bench.median(single, text, &answer)?;
        let in_bulk = bench.median(&mut bulk, text, &answer)?;
        row(name, &[singly, in_bulk, singly / in_bulk]);
        ratios.push(singly / in_bulk);
    }
    let mean = geometric_mean(&ratios);
    println!("\nThe geometric mean of the ratios is {mean:.2}.");
    Ok(())
}
