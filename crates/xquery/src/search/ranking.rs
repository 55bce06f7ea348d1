//! Scores. One depends on the node and on whole numbers that count the nodes searched, so it is the
//! same however those were counted.

use tamarack_document::words::bm25::{Bm25, MOST_UNITS, UNITS_OF_AN_OCCURRENCE, frequency_of};
use tamarack_document::{Kind, Node, NodeTest, words};

use super::{SearchClause, SearchString, SearchedNode, Term};
use crate::error::{Code, Result};
use crate::fulltext::{Phrase, WordTest};

/// Counts over all the nodes that are searched.
pub struct Statistics {
    pub nodes: u64,
    pub words: u64,
    /// For each of the [search's words](SearchString::words), how many of the nodes contain that
    /// word.
    pub document_frequencies: Vec<u64>,
}

impl Statistics {
    /// The number of nodes, that of their words, and then the document frequencies.
    pub fn counts(&self) -> impl Iterator<Item = u64> {
        ([self.nodes, self.words].into_iter()).chain(self.document_frequencies.iter().copied())
    }

    pub fn formula(&self) -> Bm25 {
        Bm25 {
            nodes: self.nodes,
            words: self.words,
        }
    }
}

/// A phrase that adds to a score, as a word index takes it.
pub struct ScoredTerm {
    /// It counts only within these, outermost first.
    pub fields: Vec<NodeTest>,
    pub words: Vec<WordTest>,
    /// Whether it is known that no node matches without it.
    pub is_required: bool,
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
                opening.extend(match field {
                    NodeTest::Local(Kind::Attribute, local) => ["@", local, ":"],
                    NodeTest::Local(_, local) => ["", local, ":"],
                    NodeTest::Name(_, name) => ["@xml:", name.local(), ":"],
                    _ => [""; 3],
                });
            }
            strings.extend(term.words.spelled.iter().map(|word| {
                let quote = if word.ends_with('~') { "" } else { "\"" };
                format!("{opening}{quote}{word}{quote}{closing}")
            }));
        }
        strings
    }

    /// How many [`Self::words`] gives.
    pub fn word_count(&self) -> usize {
        self.terms.iter().map(|term| term.words.phrase.len()).sum()
    }

    /// In the order in which their parts of a score are added.
    pub fn scored_terms(&self) -> Option<Vec<ScoredTerm>> {
        let scored = |term: &Term| {
            let is_it = |part: &SearchClause| matches!(part, SearchClause::Words(it) if it.spelled == term.words.spelled);
            Some(ScoredTerm {
                fields: term.fields.clone(),
                words: term.words.phrase.exact_tests()?,
                is_required: term.fields.is_empty() && self.conjuncts().iter().any(is_it),
            })
        };
        self.terms.iter().map(scored).collect()
    }

    fn conjuncts(&self) -> &[SearchClause] {
        match &self.root {
            SearchClause::All(parts) => parts,
            one => std::slice::from_ref(one),
        }
    }

    /// Whether a node matches just if it has one of the [scored terms](Self::scored_terms), and all
    /// that are required.
    pub fn is_decided_by_its_terms(&self) -> bool {
        fn is_any(clause: &SearchClause) -> bool {
            match clause {
                SearchClause::Words(_) => true,
                SearchClause::Any(parts) => parts.iter().all(is_any),
                _ => false,
            }
        }
        let is_words = |part: &SearchClause| matches!(part, SearchClause::Words(_));
        let is_plain = |part| is_words(part) || matches!(part, SearchClause::Optional(_));
        let parts = self.conjuncts();
        is_any(&self.root) || parts.iter().any(is_words) && parts.iter().all(is_plain)
    }

    /// From the [counts](Statistics::counts) of any statistics.
    pub fn statistics_from(&self, counts: &[u64]) -> Result<Statistics> {
        match counts {
            [nodes, words, others @ ..] if others.len() == self.word_count() => Ok(Statistics {
                nodes: *nodes,
                words: *words,
                document_frequencies: others.to_vec(),
            }),
            _ => Err(Code::XPTY0004.error(format!(
                "tk:bm25 needs {} counts: of nodes, of their words, and of the nodes with each word",
                self.word_count() + 2
            ))),
        }
    }

    /// The number of words in a node's text nodes, each taken alone.
    pub fn length(&self, node: &Node) -> Result<u64> {
        SearchedNode::new(self, node, false).length()
    }

    /// Whether a node has one of the words of one of the [scored terms](Self::scored_terms).
    pub fn has_word(&self, node: &Node, term: usize, word: usize) -> Result<bool> {
        let term = &self.terms[term];
        let has = |word| SearchedNode::new(self, node, false).has(term, &word);
        term.words.phrase.words().nth(word).map_or(Ok(false), has)
    }

    pub fn statistics<'node>(
        &self,
        nodes: impl Iterator<Item = &'node Node>,
        mut check: impl FnMut() -> Result<()>,
    ) -> Result<Statistics> {
        let mut words = Vec::new();
        for term in &self.terms {
            words.extend(term.words.phrase.words().map(|word| (term, word)));
        }
        let mut statistics = Statistics {
            nodes: 0,
            words: 0,
            document_frequencies: vec![0; words.len()],
        };
        for node in nodes {
            check()?;
            let searched = SearchedNode::new(self, node, false);
            statistics.nodes += 1;
            statistics.words += searched.length()?;
            for (count, (term, word)) in statistics.document_frequencies.iter_mut().zip(&words) {
                *count += u64::from(searched.has(term, word)?);
            }
        }
        Ok(statistics)
    }

    /// For each scored term. That of a phrase is the sum of those of its words.
    pub fn rarities(&self, statistics: &Statistics) -> Vec<f64> {
        let counts = statistics.document_frequencies.iter();
        let mut of_words = counts.map(|&count| statistics.formula().rarity(count));
        let of_term = |term: &Term| of_words.by_ref().take(term.words.phrase.len()).sum();
        self.terms.iter().map(of_term).collect()
    }

    pub fn score(&self, node: &Node, statistics: &Statistics) -> Result<f64> {
        let searched = SearchedNode::new(self, node, !self.weights.is_empty());
        let (damping, mut score) = (statistics.formula().damping(searched.length()?), 0.0);
        for (term, rarity) in self.terms.iter().zip(self.rarities(statistics)) {
            score += Bm25::part(rarity, frequency_of(searched.units(term)?), damping);
        }
        Ok(score)
    }
}

impl SearchedNode<'_> {
    fn length(&self) -> Result<u64> {
        Ok(words::ranges(&self.text()?.text).count() as u64)
    }

    fn has(&self, term: &Term, word: &Phrase) -> Result<bool> {
        let mut is_found = false;
        SearchString::each_field_node(self, term, |field| {
            is_found = is_found || word.occurs(field.text()?, &mut String::new());
            Ok(())
        })?;
        Ok(is_found)
    }

    /// What an occurrence counts as that starts in a node at or below this one.
    fn units_in(&self, pre: u32) -> Result<u32> {
        let mut holder = Some(self.node.tree().node(pre)?);
        while let Some(node) = holder.filter(|it| it.pre() >= self.node.pre()) {
            let mut weights = self.search.weights.iter();
            if let Some((_, units)) = weights.find(|it| it.0.matches(node.kind(), node.name())) {
                return Ok(*units);
            }
            holder = node.parent()?;
        }
        Ok(UNITS_OF_AN_OCCURRENCE)
    }

    /// Of all occurrences of a term in its fields.
    fn units(&self, term: &Term) -> Result<u32> {
        let mut units = 0u32;
        SearchString::each_field_node(self, term, |field| {
            let text = field.text()?;
            for found in term.words.phrase.counted_occurrences(text) {
                let piece = text
                    .piece_at(found.bytes.start)
                    .filter(|_| self.keeps_pieces);
                let own = piece.map_or(Ok(UNITS_OF_AN_OCCURRENCE), |it| self.units_in(it.pre))?;
                units = units.saturating_add(own);
            }
            Ok(())
        })?;
        Ok(units.min(MOST_UNITS))
    }
}
