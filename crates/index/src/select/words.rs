//! Deciding which nodes have a word: from the word index, or for attributes from their values.

use tamarack_document::words::{self, Folding};
use tamarack_document::{Kind, ReadError};

use super::Verdict;
use super::navigate::up;
use crate::filter::Word;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::PathId;
use crate::words::{JOINED, LONG, RUNS_ON, SHORT, TANGLED, append_term};

pub(super) fn decide(
    segment: &Segment,
    path: PathId,
    rows: RowSet,
    wanted: &Word,
) -> Result<Verdict, ReadError> {
    let kind = segment.summary().path(path).kind;
    if kind == Kind::Attribute {
        return in_values(segment, path, &rows, wanted);
    }
    if !(kind.is_container() || kind == Kind::Text) || !segment.words_are_current() {
        return Ok(Verdict::unsure_of(rows));
    }
    let dictionary = segment.words()?;
    let texts = |term: &[u8]| -> Result<RowSet, ReadError> {
        let entry = dictionary.find(term)?;
        let below = entry.map(|entry| ranks_below(segment, path, entry.list()));
        Ok(below.unwrap_or_default())
    };
    let (mut certain, mut doubtful, running_on) = match wanted {
        Word::Is(word) => {
            let (mut term, mut folded) = (vec![RUNS_ON], String::new());
            let is_whole = append_term(word, &mut folded, &mut term);
            let shared = segment.header.limits.term_instead_of(&folded);
            let (having, running_on) = (texts(shared.unwrap_or(&term[1..]))?, texts(&term)?);
            match is_whole && shared.is_none() {
                true => (having, RowSet::default(), running_on),
                false => (RowSet::default(), having, running_on),
            }
        }
        Word::Like(pattern) => {
            let listed = pattern.listed(segment)?;
            let below = |ranks| ranks_below(segment, path, ranks);
            let running_on = below(&listed.running_on);
            let doubtful = below(&listed.doubtful)
                .union(texts(SHORT)?)
                .union(texts(LONG)?);
            (below(&listed.certain), doubtful, running_on)
        }
    };
    if segment.has_silent_paths {
        let summary = segment.summary();
        let ranks = summary
            .silent_within(path)
            .flat_map(|silent| summary.base(silent)..summary.base(silent + 1));
        doubtful = doubtful.union(RowSet::List(ranks.collect()));
    }
    if kind.is_container() {
        let joined = certain.clone().intersect(&texts(JOINED)?);
        certain = certain.except(&joined);
        doubtful = doubtful
            .union(joined)
            .union(running_on)
            .union(texts(TANGLED)?);
    }
    let sure = rows_above(segment, path, &certain)?.intersect(&rows);
    let unsure = rows_above(segment, path, &doubtful)?.intersect(&rows);
    let unsure = unsure.except(&sure);
    Ok(Verdict { sure, unsure })
}

/// Those of some text nodes that are on a path or below it.
fn ranks_below(segment: &Segment, path: PathId, ranks: &[u32]) -> RowSet {
    let summary = segment.summary();
    let index_of = |path| ranks.partition_point(|&rank| rank < summary.base(path));
    RowSet::List(ranks[index_of(path)..index_of(summary.below(path).end)].to_vec())
}

/// The rows of a path that are, or are above, some text nodes.
fn rows_above(segment: &Segment, above: PathId, ranks: &RowSet) -> Result<RowSet, ReadError> {
    let summary = segment.summary();
    let mut ranks = ranks.iter().peekable();
    let mut found = Vec::new();
    while let Some(&first) = ranks.peek() {
        let path = summary.path_at(first);
        let (base, end) = (summary.base(path), summary.base(path + 1));
        let on_path = std::iter::from_fn(|| ranks.next_if(|&rank| rank < end));
        let rows = RowSet::List(on_path.map(|rank| rank - base).collect());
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
) -> Result<Verdict, ReadError> {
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
    Ok(Verdict { sure, unsure })
}
