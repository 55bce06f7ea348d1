//! What a search has read to count a word, which it needs again to rank.
//!
//! The two steps are two requests under one lease. Whatever is not found here is read again.

use std::sync::{Arc, Mutex, PoisonError};

use tamarack_index::{PathId, RowSet, TermUnits};

/// The most rows that are held under one lease.
const MOST_ROWS: usize = 1 << 20;
/// What each part counts as, besides its rows. So there are few to look through.
const ROWS_OF_A_PART: usize = 4096;

/// A search's string and options.
pub type SearchKey = Arc<(String, String)>;
/// The position of a segment, and some rows of a path there.
type Rows<'rows> = (usize, PathId, &'rows RowSet);

struct Part {
    segment: usize,
    path: PathId,
    rows: RowSet,
    term: (usize, TermUnits),
}

#[derive(Default)]
struct Held {
    search: SearchKey,
    rows: usize,
    parts: Vec<Part>,
}

/// Those of the latest search.
#[derive(Default)]
pub struct CountedTerms(Mutex<Held>);

impl CountedTerms {
    fn lock(&self) -> std::sync::MutexGuard<'_, Held> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin(&self, search: &SearchKey) {
        *self.lock() = Held {
            search: Arc::clone(search),
            ..Held::default()
        };
    }

    /// Makes room for a term with so many entries, unless there is none.
    pub fn reserve(&self, rows: &RowSet, entries: u32) -> bool {
        let needed = ROWS_OF_A_PART
            + match rows {
                RowSet::Range(_) => entries as usize,
                RowSet::List(_) => entries as usize + rows.len(),
            };
        let mut held = self.lock();
        let fits = held.rows + needed <= MOST_ROWS;
        held.rows += if fits { needed } else { 0 };
        fits
    }

    /// `term` has its index in the search.
    pub fn keep(
        &self,
        search: &SearchKey,
        (segment, path, rows): Rows<'_>,
        term: (usize, TermUnits),
    ) {
        let mut held = self.lock();
        if held.search == *search {
            held.parts.push(Part {
                segment,
                path,
                rows: rows.clone(),
                term,
            });
        }
    }

    pub fn take(&self, search: &SearchKey, rows: Rows<'_>) -> Option<(usize, TermUnits)> {
        let mut held = Some(self.lock()).filter(|held| held.search == *search)?;
        let index =
            (held.parts.iter()).position(|own| (own.segment, own.path, &own.rows) == rows)?;
        Some(held.parts.swap_remove(index).term)
    }
}
