//! The data, which is a harbour's register of voyages, and the queries on it.
//!
//! A voyage depends only on its number and revision, so any one can be made without the others.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use fastrand::Rng;

pub const RECORD: &str = "voyage";

/// Names and texts. No answer depends on document order, which concurrent writes leave to chance,
/// or on whether the register is split into documents.
pub const QUERIES: [(&str, &str); 8] = [
    ("lookup", "collection()//voyage[@id = 'v42']"),
    (
        "two conditions",
        "count(collection()//voyage[to = 'bada'][cargo/lot/@kind = 'salt'])",
    ),
    (
        "range",
        "count(collection()//voyage[tons >= 20000 and tons < 21000])",
    ),
    (
        "full text",
        "count(collection()//entry[text() contains text {'keda', 'loda'} all])",
    ),
    (
        "substring",
        "count(collection()//voyage[contains(vessel, 'rimo')])",
    ),
    (
        "group",
        "for $v in collection()//voyage group by $year := string($v/@year) order by $year \
         return concat($year, ' ', count($v), ' ', sum($v/tons/xs:integer(.)))",
    ),
    (
        "top ten",
        "(for $v in collection()//voyage order by xs:integer($v/tons) descending, string($v/@id) \
         return string($v/@id))[position() <= 10]",
    ),
    (
        "report",
        "for $v in collection()//voyage[@year = '1900'] order by string($v/@id) \
         return <call lots='{count($v/cargo/lot)}'>{$v/vessel, $v/log/entry[1]}</call>",
    ),
];

const SYLLABLES: [&str; 16] = [
    "ba", "da", "fe", "gu", "hi", "ke", "lo", "mo", "na", "pu", "ri", "sa", "te", "vo", "wi", "zu",
];
const CARGOES: [&str; 8] = [
    "coal", "copper", "grain", "ice", "salt", "tea", "timber", "wool",
];

/// One of so many made-up words. A word's frequency is about the inverse of its rank.
fn word(rng: &mut Rng, vocabulary: usize) -> String {
    let rank = (vocabulary as f64).powf(rng.f64()) as usize;
    let mut rest = rank + SYLLABLES.len() - 1;
    let mut word = String::new();
    while rest > 0 {
        word.push_str(SYLLABLES[rest % SYLLABLES.len()]);
        rest /= SYLLABLES.len();
    }
    word
}

pub fn voyage(number: u64, revision: u64) -> String {
    let rng = &mut Rng::with_seed(revision << 48 | number);
    let (year, tons) = (rng.u32(1850..1950), rng.u32(50..50_000));
    let (vessel, from, to) = (word(rng, 5000), word(rng, 300), word(rng, 300));
    let mut xml = format!(
        "<voyage id=\"v{number}\" year=\"{year}\"><vessel>{vessel}</vessel>\
         <from>{from}</from><to>{to}</to><tons>{tons}</tons><cargo>"
    );
    for _ in 0..rng.u32(1..5) {
        let (kind, crates) = (CARGOES[rng.usize(..CARGOES.len())], rng.u32(1..1000));
        xml += &format!("<lot kind=\"{kind}\" crates=\"{crates}\"/>");
    }
    xml += "</cargo><log>";
    for day in 1..rng.u32(2..7) {
        let words: Vec<_> = (0..rng.u32(4..24)).map(|_| word(rng, 50_000)).collect();
        xml += &format!("<entry day=\"{day}\">{}</entry>", words.join(" "));
    }
    xml + "</log></voyage>"
}

pub fn write_register(file: &Path, voyages: impl Iterator<Item = String>) -> Result<()> {
    let mut out = BufWriter::new(File::create(file)?);
    out.write_all(b"<register>")?;
    for voyage in voyages {
        out.write_all(voyage.as_bytes())?;
    }
    out.write_all(b"</register>")?;
    // Otherwise the first load that syncs would also pay for writing this file.
    Ok(out.into_inner()?.sync_all()?)
}
