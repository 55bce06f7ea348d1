//! The keys of a store. Numbers are big-endian, and a part is a kind and a fingerprint.
//!
//! ```text
//! 01  segment: 8  00..0a  8 bytes              a record of format 1
//! 01  segment: 8  80      part: 9              the run that has a large part's records
//! 01  segment: 8  81      part: 9              a part's head
//! 01  segment: 8  82      part: 9  number: 8   a record of a small part
//! 01  segment: 8  83      version: 8           a pack of deaths, up to that version
//! 01  segment: 8  84                           its base, if it is spliced: 8
//! 02  segment: 8                               it is live; dead documents, as roaring
//! 02  segment: 8  chunk: 2                     more dead documents; only in version 2
//! 02  segment: 8  ff ff 01                     its births; only in version 2
//! 02  segment: 8  ff ff 02                     the version of its latest death; likewise
//! 03                                           the version
//! 04  any key                                  a note: declarations, transactions, receipts
//! 05                                           the count of commits
//! 06  segment: 8  run: 8  number: 8            a record of a large part
//! ```
//!
//! `06` keys are only ever ingested, and sort after all others. So no memtable, tombstone or
//! compaction spans their files, which go to the last level and stay there until they are deleted.
//!
//! Release 0.1 removes a segment's `01` keys and may then use its id again. Whatever makes a part
//! visible is therefore an `01` key, and a run that no such key names is an orphan.

use tamarack_index::format_1::OldKey;

use super::{Part, SegmentId};

pub const RECORD: u8 = 1;
pub const LIVE: u8 = 2;
pub const VERSION_KEY: &[u8] = &[3];
const NOTE: u8 = 4;
pub const COUNT_KEY: &[u8] = &[5];
pub const INGESTED: u8 = 6;

pub const RUN: u8 = 0x80;
pub const HEAD: u8 = 0x81;
pub const SMALL_RECORD: u8 = 0x82;

const DEATHS: u8 = 0x83;
const BASE: u8 = 0x84;

pub const BIRTHS: &[u8] = &[0xff, 0xff, 1];
pub const LATEST_DEATH: &[u8] = &[0xff, 0xff, 2];

const MAIN_PART: u8 = 0;
const FIELD_PART: u8 = 1;

/// The pieces must have `N` bytes in all.
fn join<const N: usize>(pieces: &[&[u8]]) -> [u8; N] {
    let (mut key, mut end) = ([0; N], 0);
    for piece in pieces {
        key[end..end + piece.len()].copy_from_slice(piece);
        end += piece.len();
    }
    debug_assert_eq!(end, N);
    key
}

pub fn prefix(kind: u8, segment: SegmentId) -> [u8; 9] {
    join(&[&[kind], &segment.to_be_bytes()])
}

/// The segment of a key of this kind, and the rest of the key.
pub fn split(kind: u8, key: &[u8]) -> Option<(SegmentId, &[u8])> {
    let (id, rest) = key.strip_prefix(&[kind])?.split_first_chunk()?;
    Some((SegmentId::from_be_bytes(*id), rest))
}

pub fn format_one_record(segment: SegmentId, key: OldKey) -> [u8; 18] {
    join(&[&prefix(RECORD, segment), &key])
}

/// `kind` is [`RUN`], [`HEAD`] or [`SMALL_RECORD`].
pub fn of_part(segment: SegmentId, kind: u8, part: Part) -> [u8; 19] {
    let (part_kind, fingerprint) = match part {
        Part::Main => (MAIN_PART, 0),
        Part::Field(fingerprint) => (FIELD_PART, fingerprint),
    };
    let fingerprint = fingerprint.to_be_bytes();
    join(&[&prefix(RECORD, segment), &[kind, part_kind], &fingerprint])
}

/// The inverse of [`of_part`].
pub fn part_in(segment: SegmentId, kind: u8, key: &[u8]) -> Option<Part> {
    let fingerprint = u64::from_be_bytes(*key.last_chunk()?);
    let mut parts = [Part::Main, Part::Field(fingerprint)].into_iter();
    parts.find(|&part| of_part(segment, kind, part) == key)
}

pub fn small_record(segment: SegmentId, part: Part, number: u64) -> [u8; 27] {
    join(&[&of_part(segment, SMALL_RECORD, part), &number.to_be_bytes()])
}

pub fn ingested_record(segment: SegmentId, run: u64, number: u64) -> [u8; 25] {
    let [run, number] = [run, number].map(u64::to_be_bytes);
    join(&[&prefix(INGESTED, segment), &run, &number])
}

/// The inverse of [`ingested_record`].
pub fn split_ingested(key: &[u8]) -> Option<(SegmentId, u64, u64)> {
    let (segment, rest) = split(INGESTED, key)?;
    let (run, number) = rest.split_first_chunk()?;
    let number = u64::from_be_bytes(number.try_into().ok()?);
    Some((segment, u64::from_be_bytes(*run), number))
}

pub fn dead_chunk(segment: SegmentId, chunk: u16) -> [u8; 11] {
    join(&[&prefix(LIVE, segment), &chunk.to_be_bytes()])
}

/// `kind` is [`BIRTHS`] or [`LATEST_DEATH`].
pub fn lifetimes(segment: SegmentId, kind: &[u8]) -> [u8; 12] {
    join(&[&prefix(LIVE, segment), kind])
}

pub fn deaths(segment: SegmentId, version: u64) -> [u8; 18] {
    join(&[&prefix(RECORD, segment), &[DEATHS], &version.to_be_bytes()])
}

pub fn base(segment: SegmentId) -> [u8; 10] {
    join(&[&prefix(RECORD, segment), &[BASE]])
}

pub fn note(key: &[u8]) -> Vec<u8> {
    [&[NOTE], key].concat()
}

/// A cursor that stops before the keys of the next kind, and so opens no ingested file.
pub fn cursor(database: &rocksdb::DB, kind: u8) -> rocksdb::DBRawIterator<'_> {
    let mut options = rocksdb::ReadOptions::default();
    options.set_iterate_upper_bound([kind + 1]);
    database.raw_iterator_opt(options)
}
