//! The terms of the word index, which lists text nodes by their numbers when counted path by path.
//!
//! | term | lists the text nodes |
//! |---|---|
//! | a folded word | that have it, taken alone |
//! | `FD`, then a folded word | where it starts, running on into later text nodes |
//! | [`JOINED`] | whose first or last word runs on into another |
//! | [`TANGLED`] | where a word starts that runs through too many text nodes to be listed |
//!
//! A word of more than [`LONGEST_WORD`] bytes is cut there and ends in `FF`.

use tamarack_document::words::Folding;

use crate::values::CUT_SHORT;

pub const LONGEST_WORD: usize = 64;
pub const RUNS_ON: u8 = 0xFD;
pub const JOINED: &[u8] = &[0xFE];
pub const TANGLED: &[u8] = &[0xFE, 0];

/// Appends a word's term, and says whether no other word has the same one.
pub fn append_term(word: &str, folded: &mut String, term: &mut Vec<u8>) -> bool {
    folded.clear();
    Folding::FULL.apply(word, folded);
    let is_whole = folded.len() <= LONGEST_WORD;
    term.extend_from_slice(&folded.as_bytes()[..folded.len().min(LONGEST_WORD)]);
    if !is_whole {
        term.push(CUT_SHORT);
    }
    is_whole
}
