//! Operations: overload by many clients, a rolling restart, and a backup.

use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;

use super::Bench;
use super::replication::{COORDINATORS, Cluster, MEMBERS};
use super::serving::look_up;
use crate::balancer;
use crate::measure::{Timings, check, during, row, table, timed};
use crate::process::{self, Server};
use crate::tamarack::{Client, connect_many, in_parallel, request};

const CLIENTS: usize = 200;
const MEMORY_LIMIT_MIB: f64 = 1024.0;
/// Runaway queries. They grow a sequence, a string, the stack or the shards' replies, or never end.
const RUNAWAYS: [&str; 5] = [
    "count(reverse((1 to 60000000) ! string(.)))",
    "string-length(fold-left(1 to 40, 'ab', function($text, $n) { $text || $text }))",
    "declare function local:f($n) { 1 + local:f($n + 1) }; local:f(0)",
    "count(reverse(for $n in 1 to 100000000, $v in collection()/voyage return <a n='{$n}'>{$v}</a>))",
    "count((1 to 100000000000)[. mod 7 = 9])",
];

pub fn overload(bench: &Bench) -> Result<()> {
    table(
        "Overload",
        "200 clients of a server with `--max-memory 1G --max-query-time 5`. Most look documents up, \
         and every lookup must be answered. The others send runaway queries of five kinds.",
        &[
            "runaway clients",
            "lookups a second",
            "median, ms",
            "99th percentile, ms",
            "runaways ended",
            "peak memory, MiB",
        ],
    );
    let period = 20 * bench.period;
    for runaways in [0, 20] {
        let mut command = bench.binary.command("serve");
        command
            .args(["--listen", "0", "--max-memory", "1G", "--db"])
            .arg(&bench.database);
        // With no period there are no runaways, and a busy machine must not fail a lookup.
        if !period.is_zero() {
            command.args(["--max-query-time", "5"]);
        }
        let server = Server::start(command.env("TAMARACK_LOG", "off"))?;
        let mut clients = connect_many(&server, CLIENTS)?;
        let (next, ended, should_continue) = (AtomicU64::new(0), AtomicU64::new(0), during(period));
        let (parts, milliseconds) = timed(|| {
            in_parallel(&mut clients, |client| {
                let number = next.fetch_add(1, Ordering::Relaxed);
                if number >= runaways {
                    let mut rng = Rng::with_seed(number);
                    let lookup = || look_up(client, rng.u64(..bench.documents));
                    return Timings::of(&should_continue, lookup).map(Some);
                }
                while should_continue() {
                    let text = RUNAWAYS[number as usize % RUNAWAYS.len()];
                    let error = client
                        .query(request(text))
                        .err()
                        .context("a runaway was answered")?;
                    ensure!(error.to_string().contains("XPDY0130"), "{text}: {error}");
                    ended.fetch_add(1, Ordering::Relaxed);
                }
                Ok(None)
            })
        })?;
        let peak =
            process::peak_kibibytes(server.process.id()).context("the server has ended")? / 1024.0;
        let lookups = Timings::joined(parts.into_iter().flatten().collect());
        let rest = [ended.into_inner() as f64, peak.round()];
        row(
            &runaways.to_string(),
            &[&lookups.rate_and_latency(milliseconds)[..], &rest].concat(),
        );
        ensure!(peak <= MEMORY_LIMIT_MIB, "the server passed its limit");
    }
    Ok(())
}

fn restart_each(cluster: &mut Cluster<'_>, signal: &str, pause: Duration) -> Result<()> {
    for index in 0..MEMBERS {
        std::thread::sleep(pause);
        let process = &mut cluster.members[index].process;
        process::run(Command::new("sh").args(["-c", &format!("kill -{signal} {}", process.id())]))?;
        process.wait()?;
        cluster.members[index] = cluster.start_member(index)?;
    }
    std::thread::sleep(pause);
    Ok(())
}

pub fn restart(bench: &Bench) -> Result<()> {
    table(
        "Rolling restart",
        "Each of three coordinators and three nodes is restarted in turn. Eight clients put a \
         document and look it up, through one address, and never repeat a request.",
        &[
            "stopped with",
            "requests",
            "failed",
            "median, ms",
            "slowest, ms",
        ],
    );
    for signal in ["TERM", "KILL"] {
        let mut cluster = Cluster::start(bench, signal)?;
        let addresses = cluster.members[..COORDINATORS]
            .iter()
            .map(|it| it.url.replace("http://", ""));
        let url = balancer::start(addresses.collect())?;
        process::run(
            bench
                .binary
                .loader(&bench.register)
                .args(["--server", &url]),
        )?;
        let mut clients = (0..8)
            .map(|_| Client::connect_to(&url))
            .collect::<Result<Vec<_>>>()?;
        let (is_over, failed, turn) =
            (AtomicBool::new(false), AtomicU64::new(0), AtomicU64::new(0));
        let work = |client: &mut Client| {
            let should_continue = || !is_over.load(Ordering::Relaxed);
            let mut written = None;
            Timings::of(should_continue, || {
                let outcome = match written.take() {
                    Some(number) => look_up(client, number),
                    None => {
                        let number = bench.documents + turn.fetch_add(1, Ordering::Relaxed);
                        client.put(number, 0).map(|()| written = Some(number))
                    }
                };
                if let Err(error) = outcome {
                    failed.fetch_add(1, Ordering::Relaxed);
                    eprintln!("after SIG{signal}: {error:#}");
                }
                Ok(())
            })
        };
        let parts = std::thread::scope(|scope| {
            let working = scope.spawn(|| in_parallel(&mut clients, work));
            let restarted = restart_each(&mut cluster, signal, Duration::from_secs(5));
            is_over.store(true, Ordering::Relaxed);
            restarted.and(working.join().expect("a client does not panic"))
        })?;
        let mut all = Timings::joined(parts);
        let figures = [
            all.count(),
            failed.into_inner() as f64,
            all.percentile(50),
            all.percentile(100),
        ];
        row(&format!("SIG{signal}"), &figures);
    }
    Ok(())
}

pub fn backup(bench: &Bench) -> Result<()> {
    table(
        "Backup",
        "On a folder, with no server. The restore is from three shards to five.",
        &["command", "time, s", "beside the load", "written, MB"],
    );
    let [seconds, _, disk] = bench.load_cost;
    row("load", &[seconds, 1.0, disk]);
    let (copy, restored, nothing) = (
        bench.path("backup"),
        bench.path("restored"),
        bench.path("nothing"),
    );
    std::fs::create_dir(&nothing)?;
    let [mut backup, mut restore, mut verify] =
        ["backup", "restore", "verify"].map(|name| bench.binary.command(name));
    backup.arg(&copy).arg("--db").arg(&bench.database);
    restore
        .arg(&copy)
        .args(["--shards", "5", "--db"])
        .arg(&restored);
    verify.arg("--db").arg(&restored);
    for (name, mut command, written) in [
        ("backup", backup, &copy),
        ("restore", restore, &restored),
        ("verify", verify, &nothing),
    ] {
        let [time, _, disk] = process::measure_load(&mut command, written)?;
        row(name, &[time, time / seconds, disk]);
    }
    let server = bench.binary.serve(&restored)?;
    let mut client = Client::connect(&server)?;
    (bench.cases())
        .try_for_each(|(_, text, answer)| check(text, &client.query(request(text))?, answer))
}
