//! What `explain` says about a test.

/// Which index decides a test, or why none does.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Note {
    pub expression: String,
    /// Empty if no index decides the test.
    pub index: String,
    pub reason: String,
    /// What would let an index decide the test, if anything.
    pub remedy: String,
}
