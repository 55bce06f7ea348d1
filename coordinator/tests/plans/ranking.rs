//! Ranking where lists are long enough for terms and rows to be skipped.

use fastrand::Rng;
use tamarack_node::Settings;
use tamarack_proto::v1::FilePiece;

use crate::database::Database;

const NOTES: usize = 1500;

/// A few words are very common, and most are rare.
fn word(random: &mut Rng) -> String {
    format!("w{}", 60f64.powf(random.f64()) as u32)
}

fn notes(random: &mut Rng) -> String {
    let mut xml = String::from("<notes>");
    for id in 0..NOTES {
        xml += &format!("<note id='{id}'><title>{}</title>", word(random));
        for _ in 0..random.usize(1..3) {
            let words: Vec<_> = (0..random.usize(1..8)).map(|_| word(random)).collect();
            let end = if random.u8(..40) == 0 {
                " w<b>1</b>"
            } else {
                ""
            };
            xml += &format!("<p>{}{end}</p>", words.join(" "));
        }
        xml += "</note>";
    }
    xml + "</notes>"
}

#[test]
fn the_best_hits_and_their_scores_are_those_of_reading_everything() {
    let (mut random, database) = (Rng::with_seed(7), Database::empty(Settings::default()));
    let file = FilePiece {
        uri: "notes.xml".to_owned(),
        data: notes(&mut random).into_bytes().into(),
        last: true,
        ..FilePiece::default()
    };
    database.add(vec![file], "note", 1);
    for (search, options) in [
        ("w2", ""),
        ("w9 w1", ""),
        ("w3 w4", "'weights': map { 'title': 2.5 }"),
        ("w5 -w2", "'ignore': 'title'"),
        ("+w2 w30 w1", ""),
        ("w40 OR w1", ""),
        ("w1 OR w2 OR w3 OR w4 OR w5 OR title:w6", ""),
        ("\"w1 w2\" w1", ""),
        ("w2* @id:..900", ""),
    ] {
        let query = format!(
            "tk:hits(/note, '{search}', map {{ 'limit': 4, 'snippets': 0{}{options} }})
               ! (?total, ?hits?* ! (string(?node/@id), ?score))",
            if options.is_empty() { "" } else { ", " },
        );
        let (planned, read) = (database.ask(&query, false), database.ask(&query, true));
        assert_eq!(planned.items, read.items, "{search}");
        assert_eq!(planned.items.unwrap().len(), 9, "{search}");
        assert!(planned.documents_read < NOTES as u64 / 10, "{search}");
    }
}
