//! Merges, and the rewriting of old segments: they finish by themselves, and lose nothing if they
//! are killed or the disk is full.

use std::process::Stdio;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::compacting::{SUMMARY, deletion, records};
use crate::full_disk;
use crate::harness::{Scratch, Server, eventually, numbered, remove};
use crate::releases::Release;

/// Summed over all shards.
fn total(status: &str, figure: &str) -> u64 {
    let status: Value = serde_json::from_str(status).unwrap();
    let collections = status["collections"].as_array().unwrap().iter();
    let shards = collections.flat_map(|it| it["shards"].as_array().unwrap());
    shards.map(|it| it[figure].as_u64().unwrap_or(0)).sum()
}

fn old_database(release: &Release) -> Scratch {
    let scratch = Scratch::new();
    release.unpack("database", &scratch.path("db"));
    scratch
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_rewrites_old_segments_once_there_is_room() {
    for release in Release::all() {
        let scratch = old_database(&release);
        scratch.write("full", "");
        let server = Server::start(&mut full_disk::command(
            &scratch,
            &["serve", "--listen", "0"],
        ));
        let run =
            |arguments: &[&str]| scratch.run(&[arguments, &["--server", &server.url]].concat());
        let old_segments = || total(&run(&["status", "--json"]).stdout, "old_segments");
        assert!(old_segments() > 0);
        eventually("a rewrite to fail", async || {
            let failures = server.metric("tamarack_merge_failures_total");
            failures.filter(|&count| count > 0.0).ok_or(failures)
        })
        .await;
        remove(&scratch.path("full"));
        eventually("no old segment to be left", async || match old_segments() {
            0 => Ok(()),
            left => Err(left),
        })
        .await;
        release.assert_whole(&run);
    }
}

#[test]
fn a_rewrite_that_is_killed_at_any_point_loses_nothing() {
    const KILLS: u32 = 6;
    for release in Release::all() {
        let (timed, start) = (old_database(&release), Instant::now());
        timed.output(&["compact"]);
        let whole: Duration = start.elapsed();
        assert_eq!(
            total(&timed.output(&["status", "--json"]), "old_segments"),
            0
        );
        release.assert_whole(&|arguments| timed.run(arguments));

        let scratch = old_database(&release);
        let everything = [
            "query",
            "collection() ! (base-uri(), .), count(//*[. contains text 'pine'])",
        ];
        let expected = scratch.output(&everything);
        for kill in 1..=KILLS {
            let mut command = scratch.command(&["compact"]);
            let mut child = command.stdout(Stdio::null()).spawn().unwrap();
            std::thread::sleep(whole * kill / (2 * KILLS));
            child.kill().unwrap();
            child.wait().unwrap();
            assert_eq!(scratch.output(&everything), expected);
        }
        release.assert_whole(&|arguments| scratch.run(arguments));
    }
}

#[test]
fn a_few_large_dead_documents_are_merged_away_and_many_small_ones_are_not() {
    let merged_away = |deletion: &str| {
        let scratch = Scratch::with(&[("r.xml", &records())]);
        scratch.output(&["load", "r.xml", "--split", "r", "--shards", "1"]);
        let index_bytes = || {
            let query = [
                "query",
                "count(/r[@n >= 0][. contains text '.*' using wildcards])",
                "--stats",
            ];
            let stats: Value = serde_json::from_str(&scratch.run(&query).exits(0).stderr).unwrap();
            stats["index_bytes_read"].as_u64().unwrap()
        };
        let before = index_bytes();
        scratch.output(&deletion.split(' ').collect::<Vec<_>>());
        (index_bytes() < before / 4, scratch.answer(SUMMARY))
    };
    assert_eq!(merged_away(&deletion()), (true, "45\n990\n7".to_owned()));
    let small = format!("delete{}", numbered(45, |n| format!(" r.xml#{}", 1 + n)));
    assert_eq!(merged_away(&small), (false, "15\n780".to_owned()));
}
