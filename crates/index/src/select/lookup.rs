//! Deciding a comparison from a path's value dictionary and range index.

use tamarack_document::ReadError;

use super::lookup_result::{LookupResult, scan_for_part};
use super::term_set::{AFTER_ALL, TermSet, place_of};
use super::{logic, text, uris};
use crate::dictionary::after_prefix;
use crate::filter::{Comparison, Lookup, Operand};
use crate::keys::KeyedColumn;
use crate::ranges::Point;
use crate::reader::SegmentReader;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::PathId;
use crate::values::{PREFIX_BYTES, UNKNOWN, long_term};

pub(super) fn decide(
    reader: &SegmentReader,
    path: PathId,
    rows: RowSet,
    lookup: &Lookup,
) -> Result<LookupResult, ReadError> {
    let segment = reader.segment();
    match lookup {
        Lookup::Phrase(phrase) => text::has_phrase(reader, path, rows, phrase),
        Lookup::Positions(necessary, test) => {
            let LookupResult { sure, unsure } = decide(reader, path, rows, necessary)?;
            text::by_positions(reader, path, sure.union(unsure), test)
        }
        Lookup::MayHaveText(text) => {
            text::may_have_text(reader, path, rows, text).map(LookupResult::unsure_of)
        }
        Lookup::Within {
            test,
            ignored,
            inner,
        } => logic::within(reader, path, &rows, (test, ignored), inner),
        Lookup::All(parts) => logic::all(reader, path, rows, parts),
        Lookup::Any(parts) => logic::any(reader, path, rows, parts),
        Lookup::Not(inner) => logic::not(reader, path, rows, inner),
        Lookup::Uri(kind, inner) => uris::decide(segment, path, &rows, *kind, inner),
        Lookup::Unknown => Ok(LookupResult::unsure_of(rows)),
        Lookup::Field(field, comparison, operands) => match reader.field_terms(field, path)? {
            Some((terms, converter)) => {
                let mut column = KeyedColumn {
                    path,
                    terms,
                    converter,
                };
                let [sure, unsure] = column.compare(segment, &rows, (*comparison, operands))?;
                Ok(LookupResult { sure, unsure })
            }
            None => Ok(LookupResult::unsure_of(rows)),
        },
        _ if !segment.summary().has_untyped_values(path) => Ok(LookupResult::unsure_of(rows)),
        Lookup::Compare(comparison, operands)
            if let Some(converter) = reader.converter_of(path)? =>
        {
            let mut column = KeyedColumn {
                path,
                terms: segment.column(path),
                converter,
            };
            let [sure, unsure] = column.compare(segment, &rows, (*comparison, operands))?;
            // Text that is not converted is compared as it stands, and any text with a string.
            let as_text = by_terms(segment, path, rows.except(&sure), lookup)?;
            let converted = column.converted(segment, &as_text.sure)?;
            let sure = sure.union(as_text.sure.except(&converted));
            let unsure = unsure.union(as_text.unsure).union(converted).except(&sure);
            Ok(LookupResult { sure, unsure })
        }
        Lookup::Differs(_) if reader.converter_of(path)?.is_some() => {
            Ok(LookupResult::unsure_of(rows))
        }
        _ => narrowed_by_words(reader, path, by_terms(segment, path, rows, lookup)?, lookup),
    }
}

/// Of the values that are too long to be indexed, rules out those that lack the words of the text
/// that they must start with.
fn narrowed_by_words(
    reader: &SegmentReader,
    path: PathId,
    mut found: LookupResult,
    lookup: &Lookup,
) -> Result<LookupResult, ReadError> {
    let start = match lookup {
        Lookup::StartsWith(start) => start,
        Lookup::Compare(Comparison::Equal, operands)
            if let [Operand::Text(text) | Operand::Untyped(text)] = operands.as_slice() =>
        {
            text
        }
        _ => return Ok(found),
    };
    found.unsure = text::may_start_with(reader, path, found.unsure, start)?;
    Ok(found)
}

/// Decides a lookup from a path's terms, with no conversion.
pub(super) fn by_terms(
    segment: &Segment,
    path: PathId,
    rows: RowSet,
    lookup: &Lookup,
) -> Result<LookupResult, ReadError> {
    let mut terms = WantedTerms {
        longest_value: segment.header().limits.longest_value,
        ..WantedTerms::default()
    };
    match lookup {
        Lookup::Compare(comparison, operands) => {
            for operand in operands {
                match operand {
                    Operand::Text(text) | Operand::Untyped(text) => {
                        terms.compare_text(*comparison, text.as_bytes());
                    }
                    Operand::Point(point) => terms.compare_point(*comparison, *point),
                    Operand::NotANumber => {}
                }
            }
        }
        Lookup::Differs(text) => terms.compare_text(Comparison::Equal, text.as_bytes()),
        Lookup::StartsWith(prefix) => {
            let prefix = prefix.as_bytes();
            terms.mark_long_values_unsure(prefix);
            (terms.matching.spans).push(prefix.to_vec()..after_prefix(prefix));
        }
        Lookup::IsToken(tokens) => {
            terms.mark_padded_values_unsure(b"");
            for token in tokens {
                terms.compare_text(Comparison::Equal, token.as_bytes());
                terms.mark_padded_values_unsure(token.as_bytes());
            }
        }
        Lookup::Contains(part) => return scan_for_part(segment.column(path), &rows, part),
        _ => return Ok(LookupResult::unsure_of(rows)),
    }
    if segment.summary().values(path).has_unknown {
        terms.unsure.terms.push(UNKNOWN.to_vec());
    }
    let unsure = terms.unsure.rows(segment, path, &rows)?;
    let matching = terms.matching.rows(segment, path, &rows)?;
    let sure = match lookup {
        Lookup::Differs(_) => rows.except(&matching).except(&unsure),
        _ => matching.except(&unsure),
    };
    Ok(LookupResult { sure, unsure })
}

#[derive(Default)]
struct WantedTerms {
    longest_value: usize,
    matching: TermSet,
    /// These override the matching ones.
    unsure: TermSet,
}

impl WantedTerms {
    /// Long values sort by their prefixes, so comparing one with a text that has the same prefix is
    /// unsure.
    fn mark_long_values_unsure(&mut self, text: &[u8]) {
        if text.len() > PREFIX_BYTES {
            self.unsure.terms.push(long_term(text).to_vec());
        }
    }

    /// The values that have whitespace right after this prefix. It sorts from the tab to the space.
    fn mark_padded_values_unsure(&mut self, prefix: &[u8]) {
        let [first, past] = [b"\t", b"!"].map(|next| [prefix, next].concat());
        self.mark_long_values_unsure(&first);
        self.unsure.spans.push(first..past);
    }

    fn compare_text(&mut self, comparison: Comparison, text: &[u8]) {
        if comparison != Comparison::Equal || text.len() > self.longest_value {
            self.mark_long_values_unsure(text);
        }
        let just_after = || [text, &[0]].concat();
        self.matching.spans.push(match comparison {
            Comparison::Equal => return self.matching.terms.push(text.to_vec()),
            Comparison::Less => Vec::new()..text.to_vec(),
            Comparison::LessOrEqual => Vec::new()..just_after(),
            Comparison::Greater => just_after()..AFTER_ALL.to_vec(),
            Comparison::GreaterOrEqual => text.to_vec()..AFTER_ALL.to_vec(),
        });
    }

    fn compare_point(&mut self, comparison: Comparison, point: Point) {
        let [least, own, greatest] =
            [0, point.key, u64::MAX].map(|key| place_of(Point { key, ..point }));
        self.matching.points.push(match comparison {
            Comparison::Equal => own..own + 1,
            Comparison::Less => least..own,
            Comparison::LessOrEqual => least..own + 1,
            Comparison::Greater => own + 1..greatest + 1,
            Comparison::GreaterOrEqual => own..greatest + 1,
        });
        self.unsure.has_unsure_points = true;
    }
}
