//! The sizes by which a segment is cut up. They change no answer, and a reader need not know them.

#[derive(Clone, Copy, Debug)]
pub struct BuildSettings {
    /// About how large a fragment is, encoded.
    pub fragment_bytes: usize,
    /// About how large a dictionary's page is, encoded.
    pub page_bytes: usize,
    /// How many numbers a block of a list has.
    pub block_length: usize,
    /// A column is stored as ordinals while its distinct values take no more memory than this.
    pub coded_bytes: usize,
    /// About how much of the documents is indexed at a time, as it is in memory.
    pub window_bytes: usize,
}

impl Default for BuildSettings {
    fn default() -> Self {
        Self {
            fragment_bytes: 32 << 10,
            page_bytes: 4 << 10,
            block_length: 4096,
            coded_bytes: 4 << 20,
            window_bytes: 64 << 20,
        }
    }
}

impl BuildSettings {
    /// A longer term list has blocks of its own. A shorter one is in its dictionary's page.
    pub(crate) fn longest_inline_list(self) -> usize {
        self.block_length.div_ceil(16)
    }

    pub(crate) fn documents_in_a_block(self) -> usize {
        self.block_length.div_ceil(4)
    }

    pub(crate) fn directory_node_bytes(self) -> usize {
        2 * self.page_bytes
    }

    pub(crate) fn value_block_bytes(self) -> usize {
        2 * self.page_bytes
    }

    /// Larger, as a field's terms can be long, and a block has each only once.
    pub(crate) fn field_block_bytes(self) -> usize {
        16 * self.page_bytes
    }

    /// About the most text whose words are inverted in one task. Each sorts its vocabulary anew.
    pub(crate) fn slice_bytes(self) -> usize {
        self.window_bytes.div_ceil(5)
    }

    /// How many rows of a column are worked on at a time.
    pub fn stripe_rows(self) -> usize {
        16 * self.block_length
    }
}
