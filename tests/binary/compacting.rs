//! `compact` frees space and changes no answer.

use serde_json::Value;

use crate::harness::{Scratch, numbered};

pub const SUMMARY: &str = "count(/r), sum(/r/@n), /r[. contains text 'word7']/string(@n)";

/// 60 records. The last 15 hold nearly all of the bytes, in words that do not compress.
pub fn records() -> String {
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = |words| -> String {
        let words = std::iter::repeat_with(|| format!(" {:x}", random.u64(..))).take(words);
        words.collect()
    };
    let records = (0..60).map(|n| {
        let noise = noise(if n < 45 { 1 } else { 3000 });
        format!("<r n='{n}'>word{n}{noise}</r>")
    });
    format!("<all>{}</all>", records.collect::<String>())
}

/// The command that deletes the large records.
pub fn deletion() -> String {
    format!("delete{}", numbered(15, |n| format!(" r.xml#{}", 46 + n)))
}

fn disk_bytes(status: &str, collection: usize) -> u64 {
    let status: Value = serde_json::from_str(status).unwrap();
    let shards = status["collections"][collection]["shards"]
        .as_array()
        .unwrap();
    shards
        .iter()
        .map(|it| it["disk_bytes"].as_u64().unwrap())
        .sum()
}

#[test]
fn space_comes_back_and_answers_stay() {
    let scratch = Scratch::with(&[("r.xml", &records())]);
    let server = scratch.serve(&[]);
    let run = |line: &str| {
        let line = format!("{line} --server {}", server.url);
        scratch.run(&line.split(' ').collect::<Vec<_>>())
    };
    let output = |line: &str| run(line).exits(0).stdout;
    for name in ["default", "other"] {
        output(&format!(
            "load r.xml --split r --shards 2 --collection {name}"
        ));
    }
    let loaded = disk_bytes(&output("status --json"), 0);
    output(&deletion());
    output("compact default");
    assert!(
        disk_bytes(&output("status --json"), 0) > loaded / 2,
        "the history is gone"
    );
    output("collections set default --history 0");
    let printed = output("compact default");
    assert!(
        printed.starts_with("default: ") && printed.lines().count() == 1,
        "{printed}"
    );
    let compacted = disk_bytes(&output("status --json"), 0);
    assert!(compacted < loaded / 4, "{compacted} of {loaded}");
    run("compact absent")
        .exits(1)
        .says("no collection 'absent'");
    server.stop();

    assert_eq!(scratch.answer(SUMMARY), "45\n990\n7");
    let printed = scratch.output(&["compact"]);
    let names = printed.lines().map(|line| line.split(':').next().unwrap());
    assert_eq!(names.collect::<Vec<_>>(), ["default", "other"]);
    assert_eq!(scratch.answer(SUMMARY), "45\n990\n7");
    assert_eq!(scratch.answer("count(collection('other'))"), "60");
    scratch.output(&["verify"]);
}
