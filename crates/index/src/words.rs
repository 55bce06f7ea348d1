//! The terms of the word index, which lists text nodes by rank: their numbers when counted path by
//! path.
//!
//! | term | lists the text nodes |
//! |---|---|
//! | a folded word | that by themselves have the word |
//! | `FC`, a folded word, `00`, then another spelling of it | none: it is for stemmers and wildcards |
//! | `FD`, then a folded word | where the word starts, and continues in later text nodes |
//! | [`TOO_MANY_PIECES`] | where a word starts that runs through too many text nodes to be listed |
//! | [`SHORT`], [`LONG`] | that have a word outside the segment's limits |
//!
//! A word of more than [`LONGEST_WORD`] bytes is cut there and ends in `FF`. Each entry of a list
//! has [`crate::occurrences`]. Those of the terms that are about markup all have the position 0.

use tamarack_document::words::Folding;

use crate::dictionary::Dictionary;
use crate::renumbering::Renumbering;
use crate::values::TRUNCATED;

pub const LONGEST_WORD: usize = 64;
pub const SPELLING: u8 = 0xFC;
pub const CROSSES_MARKUP: u8 = 0xFD;
pub const TOO_MANY_PIECES: &[u8] = &[0xFE, 0];
pub const SHORT: &[u8] = &[0xFE, 1];
pub const LONG: &[u8] = &[0xFE, 2];

pub(crate) struct WordIndex<'segment> {
    pub dictionary: Dictionary,
    /// From the ranks in its lists to the segment's, if they differ.
    pub ranks: Option<&'segment Renumbering>,
}

/// Appends a word's term, and says whether no other word has the same one.
pub fn append_term(word: &str, folded: &mut String, term: &mut Vec<u8>) -> bool {
    folded.clear();
    Folding::FULL.apply(word, folded);
    let is_whole = folded.len() <= LONGEST_WORD;
    term.extend_from_slice(&folded.as_bytes()[..folded.len().min(LONGEST_WORD)]);
    if !is_whole {
        term.push(TRUNCATED);
    }
    is_whole
}

/// The term that records how a word is spelled, if folding changes more than its case and it is not
/// cut.
pub fn spelling_term(word: &str, folded: &str) -> Option<Vec<u8>> {
    if word.is_ascii() || folded.len() > LONGEST_WORD {
        return None;
    }
    let folding = Folding {
        case: true,
        diacritics: false,
    };
    let mut spelling = String::new();
    folding.apply_letter_by_letter(word, &mut spelling);
    (spelling != folded)
        .then(|| [&[SPELLING], folded.as_bytes(), &[0], spelling.as_bytes()].concat())
}
