//! The names of a segment's records in format 1.

use crate::summary::PathId;

pub type OldKey = [u8; 9];

/// Every segment has this record.
pub const HEADER_KEY: OldKey = [0; 9];

/// Which dictionary a record belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DictionaryId {
    Values(PathId),
    Words,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RecordKey {
    Header,
    Documents,
    /// A run of the segment's nodes: several small documents, or one fragment of a large one.
    Block(u32),
    Nodes(PathId),
    Ranges(PathId),
    /// The first term of each page of a dictionary that has several.
    Fence(DictionaryId),
    Page(DictionaryId, u32),
    /// How many words each text node has.
    WordCounts,
    /// A declared field, by its fingerprint.
    Field(u64),
}

impl RecordKey {
    /// ```text
    /// | kind: 1 byte | path or block: 4 bytes, big-endian | page: 4 bytes, big-endian |
    /// ```
    pub fn to_bytes(self) -> OldKey {
        let (kind, first, second) = match self {
            Self::Header => (0, 0, 0),
            Self::Documents => (1, 0, 0),
            Self::Block(number) => (2, number, 0),
            Self::Nodes(path) => (3, path, 0),
            Self::Ranges(path) => (4, path, 0),
            Self::Fence(DictionaryId::Values(path)) => (5, path, 0),
            Self::Page(DictionaryId::Values(path), page) => (6, path, page),
            Self::Fence(DictionaryId::Words) => (7, 0, 0),
            Self::Page(DictionaryId::Words, page) => (8, 0, page),
            Self::WordCounts => (9, 0, 0),
            Self::Field(fingerprint) => (10, (fingerprint >> 32) as u32, fingerprint as u32),
        };
        let mut bytes = [kind; 9];
        bytes[1..5].copy_from_slice(&first.to_be_bytes());
        bytes[5..].copy_from_slice(&second.to_be_bytes());
        bytes
    }
}
