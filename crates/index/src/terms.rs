//! Many byte strings in one allocation.

/// Byte strings, end to end.
#[derive(Default)]
pub struct Terms {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Terms {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn total_bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    fn start(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |before| self.ends[before])
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.start(index)..self.ends[index]]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// The bytes from a term's start to the end of the last term, and the term's length.
    #[inline]
    pub fn get_with_rest(&self, index: usize) -> (&[u8], usize) {
        let start = self.start(index);
        (&self.bytes[start..], self.ends[index] - start)
    }

    #[inline]
    pub fn push(&mut self, term: &[u8]) {
        self.bytes.extend_from_slice(term);
        self.ends.push(self.bytes.len());
    }

    /// Adds the first `shared` bytes of the last term, followed by `rest`. Gives nothing if the
    /// last term is shorter than that.
    #[inline]
    pub fn push_continued(&mut self, shared: usize, rest: &[u8]) -> Option<()> {
        let start = self.start(self.len().saturating_sub(1));
        (shared <= self.bytes.len() - start).then(|| {
            self.bytes.extend_from_within(start..start + shared);
            self.push(rest);
        })
    }

    /// The first term from an index on in which `find` finds a byte, given all bytes from there on.
    pub fn position_from(
        &self,
        index: usize,
        find: impl Fn(&[u8]) -> Option<usize>,
    ) -> Option<usize> {
        let start = self.start(index);
        let offset = start + find(&self.bytes[start..])?;
        Some(self.ends.partition_point(|&end| end <= offset))
    }

    /// Of sorted terms, how many at the start satisfy `is_before`.
    pub fn partition_point(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            if is_before(self.get(middle)) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    pub fn bytes_in_memory(&self) -> usize {
        self.bytes.capacity() + size_of::<usize>() * self.ends.capacity()
    }
}
