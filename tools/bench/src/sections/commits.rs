//! Durable puts and transactions beside etcd, and the cost of a small edit.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::Result;
use fastrand::Rng;
use tamarack_proto::v1::{QueryRequest, Value, Variable};

use super::Bench;
use super::replication::{COORDINATORS, Cluster};
use crate::etcd::{self, Etcd};
use crate::measure::{Timings, check, during, row, table, timed};
use crate::process::{self, Server};
use crate::tamarack::{Client, in_parallel, request};
use crate::workload;

const MANY_CLIENTS: usize = 64;
const ACCOUNTS: u64 = 10_000;
const UPDATE: &str = "declare variable $uris external;
    for $uri in $uris let $count := doc($uri)/account/count return replace value of node $count with $count + 1";

#[derive(Clone, Copy)]
enum Work {
    Put,
    Update,
}

fn account(count: u64) -> String {
    format!("<account><count>{count}</count></account>")
}

/// Two different ones, which depend on the number alone.
fn accounts_of(number: u64) -> [String; 2] {
    let mut random = Rng::with_seed(number);
    let one = random.u64(..ACCOUNTS);
    [one, (one + random.u64(1..ACCOUNTS)) % ACCOUNTS].map(|it| format!("account-{it}"))
}

/// Gives the rate and the latencies, and how many calls there were. Each call gets a new number.
fn drive<Connection: Send>(
    bench: &Bench,
    clients: &mut [Connection],
    call: impl Fn(&mut Connection, u64) -> Result<()> + Sync,
) -> Result<([f64; 3], u64)> {
    let (next, should_continue) = (AtomicU64::new(0), during(3 * bench.period));
    let keep_calling = |client: &mut Connection| {
        Timings::of(&should_continue, || {
            call(client, next.fetch_add(1, Relaxed))
        })
    };
    let (parts, milliseconds) = timed(|| in_parallel(clients, keep_calling))?;
    Ok((
        Timings::joined(parts).rate_and_latency(milliseconds),
        next.into_inner(),
    ))
}

/// Gives the figures, and a query with the answer that it must now have.
fn of_tamarack(
    bench: &Bench,
    servers: &[Server],
    work: Work,
    count: usize,
) -> Result<([f64; 3], &'static str, u64)> {
    let clients = (0..count).map(|number| Client::connect(&servers[number % servers.len()]));
    let mut clients = clients.collect::<Result<Vec<_>>>()?;
    let opening = format!(
        "(0 to {ACCOUNTS} - 1) ! tk:put('account-' || ., {})",
        account(0)
    );
    clients[0].query(request(&opening))?;
    let (figures, calls) = drive(bench, &mut clients, |client, number| match work {
        Work::Put => client.put(number, 0),
        Work::Update => {
            let values = accounts_of(number).map(|text| Value {
                r#type: "xs:string".to_owned(),
                text,
            });
            let variables = vec![Variable {
                name: "uris".to_owned(),
                values: values.into(),
            }];
            client
                .query(QueryRequest {
                    variables,
                    ..request(UPDATE)
                })
                .map(drop)
        }
    })?;
    Ok(match work {
        Work::Put => (figures, "count(/voyage)", calls),
        Work::Update => (figures, "xs:integer(sum(/account/count))", 2 * calls),
    })
}

fn of_etcd(bench: &Bench, etcd: &Etcd, work: Work, count: usize) -> Result<f64> {
    let mut clients = (0..count)
        .map(|number| etcd.connect(number))
        .collect::<Result<Vec<_>>>()?;
    if let Work::Update = work {
        let next = AtomicU64::new(0);
        in_parallel(&mut clients, |client| {
            let mut numbers = std::iter::repeat_with(|| next.fetch_add(1, Relaxed))
                .take_while(|&it| it < ACCOUNTS);
            numbers.try_for_each(|number| client.put(format!("account-{number}"), account(0)))
        })?;
    }
    let raised = |xml: &str| {
        account(
            xml.trim_matches(|it: char| !it.is_ascii_digit())
                .parse()
                .unwrap_or(0)
                + 1,
        )
    };
    let ([rate, ..], _) = drive(bench, &mut clients, |client, number| match work {
        Work::Put => client.put(format!("v{number}.xml"), workload::voyage(number, 0)),
        Work::Update => client.update(&accounts_of(number), raised),
    })?;
    Ok(rate)
}

fn alone(bench: &Bench, name: &str, work: Work, count: usize) -> Result<[f64; 3]> {
    let server = [bench.binary.serve(&bench.path(name))?];
    let (figures, text, expected) = of_tamarack(bench, &server, work, count)?;
    // After a kill, the server must still have every write that it acknowledged.
    drop(server);
    let server = bench.binary.serve(&bench.path(name))?;
    check(
        text,
        &Client::connect(&server)?.query(request(text))?,
        &expected.to_string(),
    )?;
    Ok(figures)
}

fn replicated(bench: &Bench, name: &str, work: Work, count: usize) -> Result<[f64; 3]> {
    let cluster = Cluster::start(bench, name)?;
    let (figures, text, expected) =
        of_tamarack(bench, &cluster.members[..COORDINATORS], work, count)?;
    check(
        text,
        &Client::connect(&cluster.members[0])?.query(request(text))?,
        &expected.to_string(),
    )?;
    Ok(figures)
}

pub fn writes(bench: &Bench) -> Result<()> {
    let columns = [
        "work",
        "a second",
        "median, ms",
        "99th percentile, ms",
        "etcd, a second",
        "ratio",
    ];
    let method = format!(
        "Three shards. A put stores a new document. A transaction reads and updates two of {ACCOUNTS} \
         small ones. etcd gets the same bytes, and indexes nothing."
    );
    table(
        "Durable writes",
        &method,
        &columns[..if etcd::is_installed() { 6 } else { 4 }],
    );
    for (members, place) in [(1, "alone"), (3, "three copies")] {
        for (work, what, count) in [
            (Work::Put, "puts", 1),
            (Work::Put, "puts", MANY_CLIENTS),
            (Work::Update, "transactions", MANY_CLIENTS),
        ] {
            let name = format!("{what}-{count}-{members}");
            let measure = if members == 1 { alone } else { replicated };
            let mut figures = measure(bench, &name, work, count)?.to_vec();
            if etcd::is_installed() {
                let peer = of_etcd(
                    bench,
                    &Etcd::start(&bench.path(&format!("etcd-{name}")), members)?,
                    work,
                    count,
                )?;
                figures.extend([peer, figures[0] / peer]);
            }
            row(&format!("{what} from {count}, {place}"), &figures);
        }
    }
    small_edit(bench)
}

fn small_edit(bench: &Bench) -> Result<()> {
    table(
        "A small edit",
        "The register as one document.",
        &["edit", "load, s", "edit, s", "ratio"],
    );
    let server = bench.binary.serve(&bench.path("edit"))?;
    let mut load = bench.binary.command("load");
    let (_, loading) =
        timed(|| process::run(load.arg(&bench.register).args(["--server", &server.url])))?;
    let mut client = Client::connect(&server)?;
    let (_, editing) = timed(|| {
        client.query(request(
            "replace value of node //voyage[@id = 'v7']/tons with 1",
        ))
    })?;
    let text = "//voyage[tons = 1]/string(@id)";
    check(text, &client.query(request(text))?, "v7")?;
    row(
        "one value",
        &[loading / 1000.0, editing / 1000.0, editing / loading],
    );
    Ok(())
}
