//! What earlier releases have stored opens whole, and takes writes.
//!
//! Each folder of `tests/fixtures` was made by one release, with the script beside them. Its
//! archives all have the same contents, and its transcript has that release's answers about them.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use crate::harness::{Run, Scratch};

pub struct Release(PathBuf);

impl Release {
    pub fn all() -> Vec<Release> {
        let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures");
        let paths = fs::read_dir(fixtures).unwrap().map(|it| it.unwrap().path());
        let releases: Vec<_> = paths.filter(|path| path.is_dir()).map(Release).collect();
        assert!(!releases.is_empty());
        releases
    }

    pub fn unpack(&self, name: &str, folder: &Path) {
        let file = File::open(self.0.join(format!("{name}.tar.zst"))).unwrap();
        let mut archive = tar::Archive::new(zstd::Decoder::new(file).unwrap());
        archive.unpack(folder).unwrap();
    }

    /// `run` runs a command on the database.
    pub fn assert_whole(&self, run: &dyn Fn(&[&str]) -> Run) {
        let transcript = fs::read_to_string(self.0.join("transcript.txt")).unwrap();
        for step in transcript.split("$\t").skip(1) {
            let (line, expected) = step.split_once('\n').unwrap();
            let mut arguments: Vec<_> = line.split('\t').collect();
            assert_eq!(run(&arguments).exits(0).stdout, expected, "{line}");
            if arguments[0] == "query" {
                arguments.push("--no-index");
                assert_eq!(run(&arguments).exits(0).stdout, expected, "{line}");
            }
        }
        // Release 0.1 stored an error as this field's value.
        let link = "//ref[tk:key(., 'target') = 'topics/red%20pine.xml']/string(@key)";
        let found = run(&["query", link, "--collection", "notes"]).exits(0);
        assert_eq!(found.stdout, "k1\n");
        run(&["verify"]).exits(0);
    }
}

/// Replaces, adds and deletes documents, and changes a module that a field needs.
pub fn write(scratch: &Scratch, run: &dyn Fn(&[&str]) -> Run) {
    let order = |id| format!("<order id='{id}'><line qty='1'><price>2,5</price></line></order>");
    scratch.write("new.xml", order(7));
    let refused = run(&["load", "new.xml"]).exits(1);
    refused.says("has the value 7 already, in orders.xml#7");
    // The key of a deleted document is free.
    scratch.write("new.xml", order(5));
    run(&["load", "new.xml"]).exits(0);
    scratch.write("orders.xml", format!("<all>{}{}</all>", order(2), order(1)));
    run(&["load", "orders.xml", "--split", "order"]).exits(0);
    run(&["load", "new.xml", "--collection", "empty"]).exits(0);
    run(&["load", "new.xml", "--collection", "added"]).exits(0);
    run(&["delete", "rings.xml", "--collection", "notes"]).exits(0);
    let rates = "module namespace rates = 'urn:rates'; declare variable $rates:tax := 10;";
    scratch.write("rates.xqm", rates);
    run(&["module", "put", "rates.xqm"]).exits(0);
}

pub fn assert_written(run: &dyn Fn(&[&str]) -> Run) {
    let text = "/order ! string-join((base-uri(), @id, tk:key(., 'total')), ' '), \
                ('empty', 'added', 'notes') ! count(collection(.))";
    let expected =
        "single.xml 101 145\nnew.xml 5 25\norders.xml#1 2 25\norders.xml#2 1 25\n1\n1\n2\n";
    assert_eq!(run(&["query", text]).exits(0).stdout, expected);
    assert_eq!(run(&["query", text, "--no-index"]).stdout, expected);
    run(&["verify"]).exits(0);
}

fn check_folder(release: &Release, scratch: &Scratch) {
    let run = |arguments: &[&str]| scratch.run(arguments);
    release.assert_whole(&run);
    write(scratch, &run);
    assert_written(&run);
}

#[test]
fn a_database_opens_whole_and_takes_writes() {
    for release in Release::all() {
        let scratch = Scratch::new();
        release.unpack("database", &scratch.path("db"));
        check_folder(&release, &scratch);
    }
}

#[test]
fn a_backup_is_restored_whole_and_takes_writes() {
    for release in Release::all() {
        let scratch = Scratch::new();
        release.unpack("backup", &scratch.path("copy"));
        scratch.output(&["restore", "copy"]);
        check_folder(&release, &scratch);
    }
}
