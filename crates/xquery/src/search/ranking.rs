//! BM25. A score depends on the node and on whole numbers that count the nodes searched, so it is
//! the same however those were counted.

use tamarack_document::{Kind, Node, words};

use super::{SearchString, SearchedNode, Term};
use crate::error::Result;
use crate::fulltext::Phrase;

/// How soon further occurrences of a term stop adding to the score: BM25's k1.
const SATURATION: f64 = 1.2;
/// How much a node's length counts against it: BM25's b.
const LENGTH_WEIGHT: f64 = 0.75;

/// Counts over all the nodes that are searched.
pub struct Statistics {
    pub nodes: u64,
    pub words: u64,
    /// For each of the [search's words](SearchString::words), how many of the nodes contain that
    /// word.
    pub document_frequencies: Vec<u64>,
}

impl SearchString {
    /// Each word that ranks, as a search string that finds it.
    pub fn words(&self) -> Vec<String> {
        let mut strings = Vec::new();
        for term in &self.terms {
            let (mut opening, mut closing) = (String::new(), String::new());
            for (index, field) in term.fields.iter().enumerate() {
                if index > 0 {
                    opening.push('(');
                    closing.push(')');
                }
                let sign = if field.kind == Kind::Attribute {
                    "@"
                } else {
                    ""
                };
                opening.extend([sign, &field.name, ":"]);
            }
            let words = term.words.spelled.iter();
            strings.extend(words.map(|word| format!("{opening}\"{word}\"{closing}")));
        }
        strings
    }

    /// How many [`Self::words`] gives.
    pub fn word_count(&self) -> usize {
        self.terms.iter().map(|term| term.words.phrase.len()).sum()
    }

    pub fn statistics<'node>(
        &self,
        nodes: impl Iterator<Item = &'node Node>,
        mut check: impl FnMut() -> Result<()>,
    ) -> Result<Statistics> {
        let mut words = Vec::new();
        for term in &self.terms {
            let alone = term.words.phrase.clone().into_words();
            words.extend(alone.into_iter().map(|word| (term, word)));
        }
        let mut statistics = Statistics {
            nodes: 0,
            words: 0,
            document_frequencies: vec![0; words.len()],
        };
        for node in nodes {
            check()?;
            statistics.nodes += 1;
            statistics.words += words::count(node)?;
            let searched = SearchedNode::new(node);
            for (count, (term, word)) in statistics.document_frequencies.iter_mut().zip(&words) {
                *count += u64::from(term.frequency(word, &searched)? > 0);
            }
        }
        Ok(statistics)
    }

    /// A phrase's inverse document frequency is the sum of those of its words.
    pub fn score(&self, node: &Node, statistics: &Statistics) -> Result<f64> {
        let nodes = statistics.nodes as f64;
        let relative_length = match statistics.words {
            0 => 1.0,
            total => words::count(node)? as f64 * nodes / total as f64,
        };
        let damping = SATURATION * (1.0 - LENGTH_WEIGHT + LENGTH_WEIGHT * relative_length);
        let mut word_idfs = statistics.document_frequencies.iter().map(|&count| {
            let count = count as f64;
            (1.0 + (nodes - count + 0.5) / (count + 0.5)).ln()
        });
        let searched = SearchedNode::new(node);
        let mut score = 0.0;
        for term in &self.terms {
            let idf: f64 = word_idfs.by_ref().take(term.words.phrase.len()).sum();
            let frequency = term.frequency(&term.words.phrase, &searched)? as f64;
            score += idf * frequency * (SATURATION + 1.0) / (frequency + damping);
        }
        Ok(score)
    }
}

impl Term {
    /// How often a phrase stands in the term's fields: at least once if it matches there.
    fn frequency(&self, phrase: &Phrase, searched: &SearchedNode) -> Result<usize> {
        let count = |searched: &SearchedNode| {
            let text = searched.text()?;
            Ok(phrase.occurrences(text, &mut String::new()).count())
        };
        if self.fields.is_empty() {
            return count(searched);
        }
        let (mut outer, mut inner) = (Vec::<Node>::new(), Vec::new());
        for place in self.nested_field_nodes(searched.node)? {
            match outer.last().is_some_and(|last| last.contains(&place)) {
                true => inner.push(place),
                false => outer.push(place),
            }
        }
        let count_in = |place: &Node| -> Result<usize> { count(&SearchedNode::new(place)) };
        let mut frequency = outer.iter().map(count_in).sum::<Result<usize>>()?;
        // A word at the end of an inner field node may continue in the outer node.
        while frequency == 0
            && let Some(place) = inner.pop()
        {
            frequency = count_in(&place)?.min(1);
        }
        Ok(frequency)
    }
}
