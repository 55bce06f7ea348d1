//! The BM25 formula. Ranking from nodes and ranking from the word index both use it, so their scores
//! are equal to the last bit.

/// How soon further occurrences of a term stop adding to the score: BM25's k1.
const SATURATION: f64 = 1.2;
/// How much a node's length counts against it: BM25's b.
const LENGTH_WEIGHT: f64 = 0.75;

/// For one set of nodes.
#[derive(Clone, Copy, Debug)]
pub struct Bm25 {
    pub nodes: u64,
    /// The sum of the nodes' lengths.
    pub words: u64,
}

impl Bm25 {
    /// The inverse document frequency of a word that so many of the nodes have.
    pub fn rarity(self, nodes_with_word: u64) -> f64 {
        let count = nodes_with_word as f64;
        (1.0 + (self.nodes as f64 - count + 0.5) / (count + 0.5)).ln()
    }

    /// The frequency at which a term has half its greatest score, in a node of this length. It is
    /// linear in the length.
    #[inline]
    pub fn damping(self, length: u64) -> f64 {
        let relative_length = match self.words {
            0 => 1.0,
            total => length as f64 * self.nodes as f64 / total as f64,
        };
        SATURATION * (1.0 - LENGTH_WEIGHT + LENGTH_WEIGHT * relative_length)
    }

    /// What a term adds to a node's score.
    #[inline]
    pub fn part(rarity: f64, frequency: f64, damping: f64) -> f64 {
        rarity * frequency * (SATURATION + 1.0) / (frequency + damping)
    }

    /// What [`Self::part`] approaches as the frequency grows.
    pub fn greatest_part(rarity: f64) -> f64 {
        rarity * (SATURATION + 1.0)
    }
}

/// An occurrence counts as this many units, times the weight of its element. Whole numbers add up
/// alike in any order.
pub const UNITS_OF_AN_OCCURRENCE: u32 = 100;
/// A node's units stop growing here.
pub const MOST_UNITS: u32 = i32::MAX as u32;

#[inline]
pub fn frequency_of(units: u32) -> f64 {
    f64::from(units) / f64::from(UNITS_OF_AN_OCCURRENCE)
}
