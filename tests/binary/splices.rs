//! Small updates of a large document.

use crate::harness::{Scratch, files_in, numbered};

/// Over 4 MiB in memory.
pub fn register() -> String {
    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<String> = (0..2000)
        .map(|_| (0..2200).map(|_| random.alphanumeric()).collect())
        .collect();
    let entry = |n: usize| format!("<e n='{n}'><t>wet bog {n}</t><!--{}--></e>\n", noise[n]);
    format!("<all>{}</all>", numbered(noise.len(), entry))
}

pub const EDITS: [&str; 4] = [
    "replace value of node //e[@n = '7']/t with 'dry fen'",
    "insert node <e n='new'><t>wet <b>f</b>en</t></e> after //e[@n = '3']",
    "delete node //e[@n = ('5', '1500')]",
    "//e[@n = '1999'] ! (rename node t as 'u', insert node attribute k { 1 } into .)",
];

/// A query, and its answer after the edits.
pub const OUTCOME: (&str, &str) = (
    "string-join((count(//e), //t[. contains text 'fen']/../@n, count(//t[. contains text 'wet bog']),
        //e[@k]/u, //e[@n = '1501']/preceding-sibling::e[1]/@n, name(//e[@n = '900']/..)), ',')",
    "1999,new,7,1996,wet bog 1999,1499,all",
);

#[test]
fn they_store_little_and_keep_the_past() {
    let scratch = Scratch::with(&[("big.xml", &register())]);
    let disk_bytes = || -> u64 {
        let files = files_in(scratch.path("db"));
        files.iter().map(|it| it.metadata().unwrap().len()).sum()
    };
    scratch.output(&["load", "big.xml", "--shards", "1"]);
    let (loaded, first) = (disk_bytes(), scratch.answer("tk:version(/all)"));
    for edit in EDITS {
        scratch.output(&["query", edit]);
    }
    assert_eq!(scratch.answer(OUTCOME.0), OUTCOME.1);
    scratch.output(&["verify"]);
    scratch.output(&["compact"]);
    assert!(
        disk_bytes() < loaded * 3 / 2,
        "{} of {loaded}",
        disk_bytes()
    );
    let past = ["query", "string(//e[@n = '7']/t)", "--as-of", &first];
    assert_eq!(scratch.output(&past), "wet bog 7\n");

    scratch.output(&["compact", "--forget-history"]);
    assert_eq!(scratch.answer(OUTCOME.0), OUTCOME.1);
    assert!(
        disk_bytes() < loaded * 3 / 2,
        "{} of {loaded}",
        disk_bytes()
    );
    scratch.output(&["verify"]);
}
