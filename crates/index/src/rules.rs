//! What a specification keeps out of the indexes. A segment records the rules that it was built by,
//! and what they left out is found by reading.

use tamarack_document::varint::{self, Decoder};
use tamarack_document::{Kind, NodeTest, Pattern, PatternTarget, QName, ReadError};

use crate::summary::{PathSummary, SegmentPath};
use crate::values::{LONGEST_VALUE, PREFIX_BYTES};
use crate::words::{LONG, LONGEST_WORD, SHORT};

/// The lengths of the values and words that are indexed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IndexLimits {
    /// In bytes, and no less than a long value's prefix.
    pub(crate) longest_value: usize,
    /// In characters, once folded.
    shortest_word: usize,
    longest_word: Option<usize>,
}

impl Default for IndexLimits {
    fn default() -> Self {
        Self::new(None, None, None)
    }
}

impl IndexLimits {
    pub fn new(
        longest_value: Option<u32>,
        shortest_word: Option<u32>,
        longest_word: Option<u32>,
    ) -> Self {
        Self {
            longest_value: longest_value
                .map_or(LONGEST_VALUE, |bytes| PREFIX_BYTES.max(bytes as usize)),
            shortest_word: shortest_word.unwrap_or(1).max(1) as usize,
            // A term is cut at that length in any case.
            longest_word: longest_word
                .map(|length| length.max(1) as usize)
                .filter(|length| *length < LONGEST_WORD),
        }
    }

    /// The shared term that lists a folded word's nodes, if the word is outside the limits.
    #[inline]
    pub(crate) fn shared_term(self, folded: &str) -> Option<&'static [u8]> {
        if self.shortest_word > 1 && folded.chars().count() < self.shortest_word {
            return Some(SHORT);
        }
        self.longest_word
            .filter(|longest| folded.chars().count() > *longest)
            .map(|_| LONG)
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        for limit in [
            self.longest_value,
            self.shortest_word,
            self.longest_word.unwrap_or(LONGEST_WORD),
        ] {
            varint::put_len(out, limit);
        }
    }

    pub(crate) fn decode(input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        Ok(Self::new(
            Some(input.u32()?),
            Some(input.u32()?),
            Some(input.u32()?),
        ))
    }
}

#[derive(Clone, Debug, Default)]
pub struct IndexRules {
    pub limits: IndexLimits,
    /// Whether words are indexed within the nodes that match each pattern. The first matching
    /// pattern decides.
    pub text: Vec<(Pattern, bool)>,
    /// Whether the elements that match each pattern never end a word. The first decides.
    pub inline: Vec<(Pattern, bool)>,
}

pub(crate) fn is_inline(rules: &[(Pattern, bool)], element: &impl PatternTarget) -> bool {
    let first = (rules.iter()).find(|(pattern, _)| matches!(pattern.matches(element), Ok(true)));
    first.is_some_and(|(_, is_inline)| *is_inline && element.passes(&NodeTest::Kind(Kind::Element)))
}

impl IndexRules {
    pub(crate) fn is_inline(&self, element: &impl PatternTarget) -> bool {
        is_inline(&self.inline, element)
    }

    /// For each path, whether its words are left out.
    pub(crate) fn paths_excluding_words(
        &self,
        summary: &PathSummary,
        names: &[QName],
    ) -> Vec<bool> {
        let mut excluded: Vec<bool> = Vec::with_capacity(summary.len() as usize);
        for id in 0..summary.len() {
            let path = SegmentPath { summary, names, id };
            let own = self
                .text
                .iter()
                .find(|(pattern, _)| matches!(pattern.matches(&path), Ok(true)));
            let inherited = summary
                .parent(id)
                .is_some_and(|parent| excluded[parent as usize]);
            excluded.push(own.map_or(inherited, |(_, is_indexed)| !is_indexed));
        }
        excluded
    }
}
