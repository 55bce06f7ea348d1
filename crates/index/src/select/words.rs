//! Deciding which nodes have a word: from the word index, or for attributes from their values.

use tamarack_document::words::{self, Folding};
use tamarack_document::{Kind, ReadError};

use super::lookup_result::LookupResult;
use super::navigate::up;
use crate::filter::Word;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::PathId;
use crate::words::{CROSSES_MARKUP, JOINED, LONG, SHORT, TOO_MANY_PIECES, append_term};

pub(super) fn decide(
    segment: &Segment,
    path: PathId,
    rows: RowSet,
    wanted: &Word,
) -> Result<LookupResult, ReadError> {
    let kind = segment.summary().path(path).kind;
    if kind == Kind::Attribute {
        return in_values(segment, path, &rows, wanted);
    }
    if !(kind.is_container() || kind == Kind::Text) || !segment.words_are_current() {
        return Ok(LookupResult::unsure_of(rows));
    }
    let dictionary = segment.words()?;
    let texts = |term: &[u8]| -> Result<RowSet, ReadError> {
        let entry = dictionary.find(term)?;
        let below = entry.map(|entry| ranks_below(segment, path, entry.list()));
        Ok(below.unwrap_or_default())
    };
    let (mut sure, mut unsure, crossing_markup) = match wanted {
        Word::Is(word) => {
            let (mut term, mut folded) = (vec![CROSSES_MARKUP], String::new());
            let is_whole = append_term(word, &mut folded, &mut term);
            let shared = segment.header.limits.shared_term(&folded);
            let (having, crossing_markup) = (texts(shared.unwrap_or(&term[1..]))?, texts(&term)?);
            match is_whole && shared.is_none() {
                true => (having, RowSet::default(), crossing_markup),
                false => (RowSet::default(), having, crossing_markup),
            }
        }
        Word::Like(pattern) => {
            let matching_nodes = pattern.matching_nodes(segment)?;
            let below = |ranks| ranks_below(segment, path, ranks);
            let crossing_markup = below(&matching_nodes.crossing_markup);
            let unsure = below(&matching_nodes.unsure)
                .union(texts(SHORT)?)
                .union(texts(LONG)?);
            (below(&matching_nodes.sure), unsure, crossing_markup)
        }
    };
    if segment.has_excluded_text {
        let summary = segment.summary();
        let ranks = summary
            .excluded_text_paths(path)
            .flat_map(|excluded| summary.first_rank(excluded)..summary.first_rank(excluded + 1));
        unsure = unsure.union(RowSet::List(ranks.collect()));
    }
    if kind.is_container() {
        let joined = sure.clone().intersect(&texts(JOINED)?);
        sure = sure.except(&joined);
        unsure = unsure
            .union(joined)
            .union(crossing_markup)
            .union(texts(TOO_MANY_PIECES)?);
    }
    let sure = rows_above(segment, path, &sure)?.intersect(&rows);
    let unsure = rows_above(segment, path, &unsure)?.intersect(&rows);
    let unsure = unsure.except(&sure);
    Ok(LookupResult { sure, unsure })
}

/// Keeps the ranks of the text nodes that are on a path or below it.
fn ranks_below(segment: &Segment, path: PathId, ranks: &[u32]) -> RowSet {
    let summary = segment.summary();
    let index_of = |path| ranks.partition_point(|&rank| rank < summary.first_rank(path));
    RowSet::List(ranks[index_of(path)..index_of(summary.below(path).end)].to_vec())
}

/// The rows of a path that are, or are above, some text nodes.
fn rows_above(segment: &Segment, above: PathId, ranks: &RowSet) -> Result<RowSet, ReadError> {
    let summary = segment.summary();
    let mut ranks = ranks.iter().peekable();
    let mut found = Vec::new();
    while let Some(&first) = ranks.peek() {
        let path = summary.path_at(first);
        let (first_rank, end) = (summary.first_rank(path), summary.first_rank(path + 1));
        let on_path = std::iter::from_fn(|| ranks.next_if(|&rank| rank < end));
        let rows = RowSet::List(on_path.map(|rank| rank - first_rank).collect());
        found.extend(up(segment, path, &rows, above)?.iter());
    }
    Ok(RowSet::from_unsorted(found))
}

/// Splits each distinct value of the rows once.
fn in_values(
    segment: &Segment,
    path: PathId,
    rows: &RowSet,
    wanted: &Word,
) -> Result<LookupResult, ReadError> {
    let column = segment.column(segment.summary().value_holder(path))?;
    let (mut scratch, mut folded) = (String::new(), String::new());
    if let Word::Is(word) = wanted {
        Folding::FULL.apply(word, &mut folded);
    }
    let mut is_wanted = |word: &str| {
        scratch.clear();
        let diacritics = matches!(wanted, Word::Is(_));
        Folding {
            case: true,
            diacritics,
        }
        .apply(word, &mut scratch);
        match wanted {
            Word::Is(_) => scratch == folded,
            Word::Like(pattern) => pattern.accepts(&scratch),
        }
    };
    let mut known = vec![None; column.is_whole.len()];
    let sure = rows.filtered(|row| {
        let ordinal = column.ordinals[row as usize];
        *known[ordinal as usize].get_or_insert_with(|| {
            words::split(column.values.rows.value(ordinal)).any(&mut is_wanted)
        })
    });
    let unsure = rows.filtered(|row| !column.is_whole[column.ordinals[row as usize] as usize]);
    Ok(LookupResult { sure, unsure })
}
