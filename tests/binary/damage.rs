//! A flipped byte in a stored file gives the right answer or an error, and `verify` finds the
//! latter.

use std::fs;
use std::path::Path;

use crate::harness::{Scratch, files_in, flip_byte, numbered};

const QUERY: &str = "collection(), count(/r[n > 20]), count(/r[. contains text 'w7'])";

fn copy_of(folder: &Path) -> Scratch {
    let copy = Scratch::new();
    for file in files_in(folder) {
        let path = Path::new("db").join(file.strip_prefix(folder).unwrap());
        copy.write(path.to_str().unwrap(), fs::read(file).unwrap());
    }
    copy
}

/// Its first records are in a table file, and the later writes only in the write-ahead log.
async fn database() -> Scratch {
    let records = numbered(200, |n| format!("<r><n>{n}</n><t>w{n}</t></r>"));
    let scratch = Scratch::with(&[("a.xml", &format!("<all>{records}</all>"))]);
    scratch.output(&["load", "a.xml", "--split", "r", "--shards", "1"]);
    let server = scratch.serve(&[]);
    for uri in ["b", "a.xml#3", "c"] {
        server
            .client()
            .await
            .put(uri, "<r><n>99</n></r>")
            .await
            .unwrap();
    }
    scratch
}

/// Of a file in RocksDB's log format: the length and the kind of each of its last records.
fn header_offsets(bytes: &[u8]) -> Vec<usize> {
    let (mut offsets, mut start) = (Vec::new(), 0);
    while start < bytes.len() {
        offsets.extend(start + 4..start + 7);
        start += 7 + usize::from(u16::from_le_bytes([bytes[start + 4], bytes[start + 5]]));
    }
    offsets.split_off(offsets.len().saturating_sub(9))
}

#[tokio::test]
async fn no_flipped_byte_changes_an_answer() {
    let original = database().await;
    let folder = original.path("db");
    let expected = copy_of(&folder).output(&["query", QUERY]);
    let (mut random, mut found) = (fastrand::Rng::with_seed(9), 0);
    for file in files_in(&folder) {
        let (name, bytes) = (
            file.strip_prefix(original.path("")).unwrap(),
            fs::read(&file).unwrap(),
        );
        let text = name.to_str().unwrap();
        let is_journal = text.ends_with(".log") || text.contains("MANIFEST");
        let samples = if is_journal || text.ends_with(".sst") {
            8
        } else {
            1
        };
        let samples = (0..samples).filter(|_| !bytes.is_empty());
        let mut offsets: Vec<_> = samples.map(|_| random.usize(..bytes.len())).collect();
        if is_journal {
            offsets.extend(header_offsets(&bytes));
        }
        for offset in offsets {
            let copy = copy_of(&folder);
            flip_byte(&copy.path(text), offset as u64);
            let run = copy.run(&["query", QUERY]);
            if run.status.success() {
                assert!(run.stdout == expected, "{text} at {offset}");
            } else {
                assert!(
                    expected.starts_with(&run.exits(1).stdout),
                    "{text} at {offset}"
                );
                copy.run(&["verify"]).exits(1);
                found += 1;
            }
        }
    }
    assert!(found >= 34, "only {found} flips were noticed");
}

#[tokio::test]
async fn verify_reads_the_disk_although_the_server_has_it_all_in_memory() {
    let scratch = database().await;
    let server = scratch.serve(&[]);
    let verify = || scratch.run(&["verify", "--server", &server.url]);
    scratch.output(&["query", QUERY, "--server", &server.url]);
    verify().exits(0);
    let mut files = files_in(scratch.path("db"));
    files
        .retain(|file| file.extension().is_some_and(|it| it == "sst") || file.ends_with("catalog"));
    let largest = files
        .iter()
        .max_by_key(|file| file.metadata().unwrap().len());
    for file in [&files[0], largest.unwrap()] {
        flip_byte(file, 12);
        let printed = verify().exits(1).says("found 1 problem").stdout;
        assert!(
            printed.contains(file.file_name().unwrap().to_str().unwrap()),
            "{printed}"
        );
        flip_byte(file, 12);
    }
    verify().exits(0);
}

#[tokio::test]
async fn a_log_that_a_crash_has_cut_short_is_no_damage() {
    let original = database().await;
    let logs = files_in(original.path("db")).into_iter();
    let mut logs = logs.filter(|file| file.extension().is_some_and(|it| it == "log"));
    let log = logs.next_back().unwrap();
    let bytes = fs::read(&log).unwrap();
    let last_record = header_offsets(&bytes)[6] - 4;
    for length in [last_record + 3, last_record + 7, bytes.len() - 1] {
        fs::write(&log, &bytes[..length]).unwrap();
        let copy = copy_of(&original.path("db"));
        assert_eq!(copy.answer("count(/r[n = 99])"), "3");
        copy.output(&["verify"]);
    }
}

#[tokio::test]
async fn a_last_record_that_turns_to_zeros_is_dropped_and_an_earlier_one_is_damage() {
    let original = database().await;
    let server = original.serve(&[]);
    let mut client = server.client().await;
    client.put("d", "<r><n>99</n></r>").await.unwrap();
    let logs = files_in(original.path("db")).into_iter();
    let mut logs = logs.filter(|file| file.extension().is_some_and(|it| it == "log"));
    let log = logs.next_back().unwrap();
    let acknowledged = log.metadata().unwrap().len() as usize;
    let watermarks = fs::read(original.path("db/watermarks")).unwrap();
    // Its record spans several of the log's blocks.
    let long = numbered(9000, |n| format!("w{n} "));
    client.put("e", &format!("<e>{long}</e>")).await.unwrap();
    drop(server);
    original.write("db/watermarks", watermarks);
    let bytes = fs::read(&log).unwrap();
    for start in [acknowledged + 2, acknowledged + 100, 32 << 10, 40 << 10] {
        let mut torn = bytes.clone();
        torn[start..].fill(0);
        fs::write(&log, &torn).unwrap();
        let copy = copy_of(&original.path("db"));
        assert_eq!(copy.answer("count(/r[n = 99]), count(/e)"), "5\n0");
        copy.output(&["verify"]);
    }
    let mut holed = bytes;
    holed[acknowledged - 200..acknowledged].fill(0);
    fs::write(&log, &holed).unwrap();
    original.run(&["list"]).exits(1).says("is damaged");
}
