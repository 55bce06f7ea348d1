//! Term lists under construction, end to end, each with room for a number of entries known ahead.

pub struct TermListsBuilder<Entry> {
    entries: Vec<Entry>,
    /// For each term, where its list starts and where it ends so far.
    spans: Vec<(u32, u32)>,
}

impl<Entry: Copy + Default> TermListsBuilder<Entry> {
    /// Reserves an entry for each occurrence of each term.
    pub fn for_terms(terms: usize, occurrences: &[u32]) -> Self {
        let mut spans = vec![(0, 0); terms];
        for &term in occurrences {
            spans[term as usize].1 += 1;
        }
        let mut total = 0;
        for span in &mut spans {
            let count = span.1;
            *span = (total, total);
            total += count;
        }
        Self {
            entries: vec![Entry::default(); total as usize],
            spans,
        }
    }

    #[inline]
    pub fn push(&mut self, term: u32, entry: Entry) {
        let end = &mut self.spans[term as usize].1;
        self.entries[*end as usize] = entry;
        *end += 1;
    }

    pub fn get(&self, term: u32) -> &[Entry] {
        let (start, end) = self.spans[term as usize];
        &self.entries[start as usize..end as usize]
    }
}
