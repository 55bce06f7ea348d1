//! A folder of which a part is missing or an older copy is refused, and `recover` saves the rest.

use std::path::PathBuf;

use crate::harness::{Scratch, copy_over, files_in, numbered, remove};

const UNIQUE: &str = "[[field]]\nname = 'n'\non = 'a'\ncompute = '.'\nunique = true\n";

/// `db` has the documents `a.xml` and `b.xml`, and `old` is a copy from when it had only the first.
fn database() -> Scratch {
    let scratch = Scratch::with(&[
        ("a.xml", "<a>1</a>"),
        ("b.xml", "<a>2</a>"),
        ("i.toml", UNIQUE),
    ]);
    scratch.output(&["load", "a.xml", "--shards", "1", "--indexes", "i.toml"]);
    copy_over(&scratch.path("db"), &scratch.path("old"));
    scratch.output(&["load", "b.xml"]);
    scratch
}

fn write_ahead_log(scratch: &Scratch) -> PathBuf {
    let mut files = files_in(scratch.path("db/shards")).into_iter();
    let is_log = |file: &PathBuf| file.extension().is_some_and(|it| it == "log");
    files.rfind(is_log).unwrap()
}

enum Loss {
    Missing(&'static str),
    Stale(&'static str),
    NoLog,
    EmptyLog,
}

impl Loss {
    fn inject(&self, scratch: &Scratch) {
        let [old, db] = ["old", "db"].map(|name| scratch.path(name));
        match self {
            Loss::Missing(part) => remove(&db.join(part)),
            Loss::Stale(part) => copy_over(&old.join(part), &db.join(part)),
            Loss::NoLog => remove(&write_ahead_log(scratch)),
            Loss::EmptyLog => std::fs::write(write_ahead_log(scratch), "").unwrap(),
        }
    }
}

#[test]
fn a_lost_part_is_named_and_the_rest_is_recovered() {
    use Loss::*;
    // Release 0.1 leaves no watermarks.
    const UNMARKED: Loss = Missing("watermarks");
    let cases: [(&[Loss], &str, &str); 11] = [
        (
            &[Missing("coordinator/catalog")],
            "catalog is missing",
            "1 2",
        ),
        (
            &[Missing("coordinator"), UNMARKED],
            "catalog is missing",
            "1 2",
        ),
        (&[Stale("coordinator/catalog")], "catalog is stale", "1 2"),
        (&[Stale("coordinator"), UNMARKED], "catalog is stale", "1 2"),
        (&[Missing("shards/1-0")], "shards/1-0 is missing", ""),
        (&[Missing("shards")], "shards/1-0 is missing", ""),
        (&[Stale("shards/1-0")], "shards/1-0 is stale", "1"),
        (&[Stale("shards")], "shards/1-0 is stale", "1"),
        (&[EmptyLog], "shards/1-0 is stale", "1"),
        (&[NoLog], "log of shards/1-0 is missing", "1"),
        (&[NoLog, UNMARKED], "log of shards/1-0 is missing", "1"),
    ];
    for (losses, cause, left) in cases {
        let scratch = database();
        losses.iter().for_each(|loss| loss.inject(&scratch));
        scratch.write("a.xml", "<a>3</a>");
        let plan = scratch.run(&["recover"]).exits(1).says("--accept-loss");
        assert!(plan.stdout.contains(cause), "{}", plan.stdout);
        for command in [&["load", "a.xml"][..], &["list"], &["backup", "copy"]] {
            let refusal = scratch.run(command).exits(1).says(cause);
            refusal.says("tamarack recover");
        }
        scratch.run(&["verify"]).exits(1);

        scratch.output(&["recover", "--accept-loss"]);
        assert_eq!(scratch.answer("string-join(/a, ' ')"), left, "{cause}");
        scratch.output(&["load", "a.xml"]);
        assert_eq!(scratch.answer("doc('a.xml')"), "<a>3</a>");
        scratch.write("c.xml", "<a>3</a>");
        scratch.run(&["load", "c.xml"]).exits(1).says("unique key");
        scratch.output(&["verify"]);
        let done = scratch.run(&["recover"]).exits(1);
        done.says("no part of it is missing");
    }
}

#[test]
fn a_catalog_from_before_a_collection_was_made_or_deleted_is_stale() {
    let scratch = database();
    scratch.output(&["load", "a.xml", "--collection", "later"]);
    scratch.output(&["collections", "delete", "default"]);
    Loss::Stale("coordinator").inject(&scratch);
    scratch.run(&["collections"]).exits(1).says("is stale");
    scratch.output(&["recover", "--accept-loss"]);
    assert_eq!(scratch.output(&["collections"]), "later\n");
    assert_eq!(scratch.answer("collection('later')"), "<a>1</a>");
}

#[tokio::test]
async fn a_copy_from_while_a_server_ran_is_stale_too() {
    let scratch = database();
    let server = scratch.serve(&[]);
    let mut client = server.client().await;
    client.put("c", "<c/>").await.unwrap();
    copy_over(&scratch.path("db/shards"), &scratch.path("old/shards"));
    for uri in ["d", "e"] {
        client.put(uri, "<c/>").await.unwrap();
    }
    server.stop();
    Loss::Stale("shards").inject(&scratch);
    scratch.run(&["list"]).exits(1).says("shards/1-0 is stale");
}

#[test]
fn verify_finds_a_catalog_that_has_gone_under_a_server() {
    let scratch = database();
    let server = scratch.serve(&[]);
    Loss::Missing("coordinator/catalog").inject(&scratch);
    let found = scratch.run(&["verify", "--server", &server.url]).exits(1);
    assert!(found.stdout.contains("catalog is missing"));
}

#[test]
fn a_missing_marker_is_named() {
    let scratch = database();
    Loss::Missing("tamarack.format").inject(&scratch);
    let refusal = scratch.run(&["list"]).exits(1);
    refusal.says("tamarack.format is missing");
    scratch.write("db/tamarack.format", "1");
    assert_eq!(scratch.uris(), ["a.xml", "b.xml"]);
}

#[tokio::test]
async fn a_stale_file_of_a_shard_is_refused_and_the_right_one_can_be_put_back() {
    for (name, cause) in [(".log", "is stale"), ("MANIFEST", "MANIFEST is stale")] {
        let scratch = database();
        let server = scratch.serve(&[]);
        let mut client = server.client().await;
        client.put("c", "<c/>").await.unwrap();
        let mut files = files_in(scratch.path("db/shards")).into_iter();
        let file = files.rfind(|it| it.to_string_lossy().contains(name));
        let (file, read) = (file.unwrap(), |file| std::fs::read(file).unwrap());
        let stale = read(&file);
        // Large enough to be a table of its own.
        let large = format!("<c>{}</c>", numbered(60_000, |n| format!("<d>w{n}</d>")));
        for (uri, xml) in [("large", large.as_str()), ("d", "<c/>"), ("e", "<c/>")] {
            client.put(uri, xml).await.unwrap();
        }
        server.stop();
        let right = read(&file);
        std::fs::write(&file, stale).unwrap();
        scratch.run(&["list"]).exits(1).says(cause);
        scratch.run(&["verify"]).exits(1);
        scratch.run(&["recover"]).exits(1);
        std::fs::write(&file, right).unwrap();
        assert_eq!(scratch.answer("count(/c), count(//d)"), "4\n60000");
    }
}

#[test]
fn a_catalog_that_is_as_old_as_the_watermarks_takes_no_write() {
    let [refusing, scratch] = [(); 2].map(|()| {
        let scratch = database();
        for part in ["coordinator/catalog", "watermarks"] {
            Loss::Stale(part).inject(&scratch);
        }
        scratch.write("b.xml", "<a>3</a>");
        scratch
    });
    let refusal = refusing.run(&["load", "b.xml"]).exits(1);
    refusal.says("catalog is stale");
    let found = scratch.run(&["verify"]).exits(1);
    assert!(found.stdout.contains("catalog is stale"));
    scratch.output(&["recover", "--accept-loss"]);
    scratch.output(&["load", "b.xml"]);
    assert_eq!(scratch.answer("doc('b.xml')"), "<a>3</a>");
}

#[test]
fn shards_in_each_other_s_folders_are_refused() {
    let scratch = Scratch::with(&[("a.xml", "<a/>")]);
    scratch.output(&["load", "a.xml", "--shards", "2"]);
    for pair in [["1-0", "1-2"], ["1-1", "1-0"], ["1-2", "1-1"]] {
        let [from, to] = pair.map(|name| scratch.path(&format!("db/shards/{name}")));
        std::fs::rename(from, to).unwrap();
    }
    remove(&scratch.path("db/watermarks"));
    scratch.run(&["list"]).exits(1).says("that belongs in");
}
