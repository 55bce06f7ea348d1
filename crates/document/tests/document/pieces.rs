//! A document that is read, written or decoded in pieces is the same as one that is handled whole.

use std::io::BufReader;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tamarack_document::encoding::{Packer, decode_table, encode_rows};
use tamarack_document::reader::{Flow, Limits, Options, Part, Reader, read_tree};
use tamarack_document::streamed::{FragmentDecoder, encode_entries};
use tamarack_document::varint::{self, Decoder};
use tamarack_document::writer::DocumentWriter;
use tamarack_document::{Fragment, NameTable, Outline, PiecedDocument, ReadError, Rows, Table};

use crate::round_trip::{build, event};
use crate::{assert_refused, written};

/// The reader takes an input's first bytes at once, so they are spent on a DOCTYPE. That also gives
/// attributes flags.
fn with_doctype(root: &str) -> String {
    let padding = " ".repeat(512);
    format!("<!DOCTYPE root [<!ATTLIST a root ID #IMPLIED>{padding}]><!--first-->{root}<?last?>")
}

/// The encoded pieces of each document, when the input comes `step` bytes at a time.
fn read_pieces(xml: &str, options: &Options, step: usize) -> Result<Vec<Vec<Vec<u8>>>, String> {
    let (mut documents, mut pieces) = (Vec::new(), Vec::new());
    let input = BufReader::with_capacity(step, xml.as_bytes());
    let whole_bytes = options.limits.piece_bytes;
    let read = Reader::new().read_in_pieces(input, options, whole_bytes, |part| {
        match part {
            Part::Document(_) => documents.push(Vec::new()),
            Part::Piece(piece) => pieces.push(piece.encode()),
            Part::EndOfPieces => documents.push(std::mem::take(&mut pieces)),
        }
        Flow::Continue
    });
    read.map(|_| documents).map_err(|error| error.to_string())
}

fn with_pieces_of(piece_bytes: u64) -> Options {
    let limits = Limits {
        piece_bytes,
        ..Limits::default()
    };
    Options {
        limits,
        ..Options::default()
    }
}

fn corrected(pieces: &[Vec<u8>]) -> Result<Vec<Fragment>, ReadError> {
    let mut outline = Outline::default();
    pieces.iter().try_for_each(|piece| outline.add(piece))?;
    let document = outline.into_document(|index| Ok(pieces[index].clone()))?;
    let fragment = |index| {
        let table = Arc::new(document.piece(index)?);
        Ok(Fragment::of_table(table, document.starts()[index]))
    };
    (0..pieces.len()).map(fragment).collect()
}

/// The rows and the names, numbered in the order of their first use.
fn joined(fragments: &[Fragment]) -> (Rows, String) {
    let (mut rows, mut names) = (Rows::default(), NameTable::default());
    for fragment in fragments {
        let Table { names: own, .. } = &*fragment.table;
        let rename = |name| names.intern_name(&own[name as usize]);
        assert_eq!(fragment.first_node, rows.len());
        rows.append(&fragment.table.rows, fragment.rows(), rename);
    }
    (rows, format!("{:?}", names.names()))
}

fn text_of(fragments: &[Fragment]) -> String {
    let (mut writer, mut text) = (DocumentWriter::default(), String::new());
    fragments.iter().for_each(|it| writer.write(it, &mut text));
    text
}

fn decoded_in_fragments(
    encoded: &[u8],
    whole: &Table,
    bytes: usize,
) -> Result<Vec<Fragment>, ReadError> {
    let mut decoder = FragmentDecoder::new(|| encoded, Arc::clone(&whole.names))?;
    std::iter::from_fn(|| decoder.next_fragment(bytes).transpose()).collect()
}

fn encoded(table: &Table) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_rows(&table.rows, 0..table.rows.len(), |name| name, &mut bytes);
    bytes
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_pieces_are_the_whole(
        events in prop::collection::vec(event(), 0..60),
        piece_bytes in 1..64u64,
        step in 1..200usize,
    ) {
        let xml = with_doctype(&written(&build(&events)));
        let whole = read_tree(xml.as_bytes(), &Options::default(), None, None).unwrap();
        let expected = joined(std::slice::from_ref(whole.fragment()));
        let pieces = read_pieces(&xml, &with_pieces_of(piece_bytes), step).unwrap().remove(0);
        let fragments = corrected(&pieces).unwrap();
        prop_assert_eq!(&joined(&fragments), &expected);
        prop_assert_eq!(text_of(&fragments), written(&whole));

        let (mut streamed, mut names) = (Vec::new(), NameTable::default());
        varint::put_bytes(&mut streamed, expected.0.text_of(0..expected.0.len()).as_bytes());
        varint::put(&mut streamed, expected.0.len());
        fragments.iter().for_each(|it| encode_entries(it, &mut names, &mut streamed));
        prop_assert_eq!(streamed, Packer::default().pack(whole.fragment()));

        let table = &whole.fragment().table;
        let decoded = decoded_in_fragments(&encoded(table), table, piece_bytes as usize);
        prop_assert_eq!(joined(&decoded.unwrap()), expected);
    }

    #[test]
    fn damage_is_refused_in_fragments_if_it_is_in_the_whole(
        events in prop::collection::vec(event(), 0..10),
        place in any::<prop::sample::Index>(),
        byte in 0..40u8,
    ) {
        let document = build(&events);
        let table = &document.fragment().table;
        let mut bytes = encoded(table);
        let place = place.index(bytes.len());
        bytes[place] = byte;
        if let Ok(fragments) = decoded_in_fragments(&bytes, table, 40) {
            let whole = decode_table(&mut Decoder::new(&bytes), Arc::clone(&table.names));
            let whole = Fragment::of_table(Arc::new(whole.unwrap()), 0);
            prop_assert_eq!(joined(&fragments), joined(&[whole]));
        }
    }
}

#[test]
fn only_the_large_records_of_an_input_come_in_pieces() {
    let large = format!("<r>{}</r>", "<e>text</e>".repeat(200));
    let xml = format!("<all><r/>{large}<r>small</r>{large}</all>");
    let options = Options {
        split: "r".parse().ok(),
        ..with_pieces_of(500)
    };
    let documents = read_pieces(&xml, &options, 100).unwrap();
    let are_whole: Vec<bool> = documents.iter().map(Vec::is_empty).collect();
    assert_eq!(are_whole, [true, false, true, false]);
    for pieces in [&documents[1], &documents[3]] {
        assert!(pieces.iter().all(|piece| piece.len() < 500));
        assert_eq!(text_of(&corrected(pieces).unwrap()), large);
    }
}

#[test]
fn pieces_that_form_no_tree_are_refused() {
    let xml = "<a><b><c>x</c></b><d/></a>";
    let pieces = read_pieces(xml, &with_pieces_of(1), 1).unwrap().remove(0);
    assert_eq!(pieces.len(), 6);
    // With no piece, with no root, with two roots, and with a parent that is not an open container.
    for order in [
        &[][..],
        &[1, 2],
        &[0, 1, 0],
        &[0, 1, 5],
        &[0, 1, 2, 3, 4, 4],
    ] {
        let chosen: Vec<_> = order.iter().map(|&it: &usize| pieces[it].clone()).collect();
        let outcome = corrected(&chosen).map_err(|error| error.to_string());
        assert_refused(outcome, "do not fit together");
    }
}

#[test]
fn the_limit_on_memory_holds_for_one_node_and_that_on_size_for_all_pieces() {
    let mut options = with_pieces_of(1000);
    (options.limits.memory_bytes, options.limits.document_bytes) = (20_000, 200_000);
    let read = |content: String| read_pieces(&format!("<a>{content}</a>"), &options, 100);
    assert!(read("<b/>x".repeat(30_000)).unwrap()[0].len() > 500);
    assert_refused(read("<b/>x".repeat(50_000)), "limit on document size");
    assert_refused(read("x".repeat(30_000)), "is always held whole");
}
