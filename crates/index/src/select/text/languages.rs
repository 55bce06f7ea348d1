//! The languages of text nodes, from the `xml:lang` attributes above them.

use tamarack_document::{Kind, ReadError, XML_NAMESPACE};

use super::scope::Scope;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::select::navigate::{ancestor_rows, down};
use crate::summary::{PathId, SegmentPath};
use crate::values::PREFIX_BYTES;
use crate::word_pattern::Languages;

fn is_language(path: &SegmentPath<'_>) -> bool {
    path.kind() == Kind::Attribute && path.name().is_some_and(|it| it.is(XML_NAMESPACE, "lang"))
}

/// The start of a tag names its language, and that much is kept of the longest value.
fn language_of_term(term: &[u8], language_of: fn(&str) -> Languages) -> Languages {
    language_of(&String::from_utf8_lossy(
        &term[..term.len().min(PREFIX_BYTES)],
    ))
}

impl Segment {
    /// All that its text may be in.
    pub(crate) fn languages(
        &self,
        language_of: fn(&str) -> Languages,
    ) -> Result<Languages, ReadError> {
        let mut all = language_of("");
        for path in self.paths().filter(is_language) {
            let mut tags = self.values(path.id);
            for ordinal in 0..tags.len() {
                all |= language_of_term(tags.entry(ordinal)?.term(), language_of);
            }
        }
        Ok(all)
    }
}

impl Scope<'_> {
    /// For each of some text nodes, whose ranks do not descend.
    pub(super) fn languages(
        &self,
        ranks: &[u32],
        language_of: fn(&str) -> Languages,
    ) -> Result<Vec<Languages>, ReadError> {
        let (segment, summary, mut found) = (self.segment, self.segment.summary(), Vec::new());
        for (path, indexes) in self.paths_of(ranks) {
            let first_rank = summary.first_rank(path);
            let rows = RowSet::from_unsorted(ranks[indexes.clone()].to_vec());
            let rows = rows.shifted(first_rank.wrapping_neg());
            let mut languages = vec![0; rows.len()];
            for holder in std::iter::successors(summary.parent(path), |&it| summary.parent(it)) {
                let is_attribute = |child: &PathId| is_language(&segment.path(*child));
                let Some(attribute) = summary.children(holder).find(is_attribute) else {
                    continue;
                };
                let holders = ancestor_rows(segment, path, &rows, holder)?;
                let tagged = down(
                    segment,
                    holder,
                    &RowSet::from_unsorted(holders.clone()),
                    attribute,
                )?;
                let owners = ancestor_rows(segment, attribute, &tagged, holder)?;
                let tags = segment.column(attribute).values(&tagged)?;
                for (language, holder) in languages.iter_mut().zip(holders).filter(|it| *it.0 == 0)
                {
                    if let Ok(index) = owners.binary_search(&holder) {
                        *language =
                            language_of_term(tags.table.term(tags.ordinals[index]), language_of);
                    }
                }
            }
            let (untagged, own) = (language_of(""), &ranks[indexes]);
            let own = own
                .iter()
                .map(|rank| languages[rows.rank(rank - first_rank)]);
            found.extend(own.map(|language| if language == 0 { untagged } else { language }));
        }
        Ok(found)
    }
}
