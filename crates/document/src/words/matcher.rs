//! The words that a wildcard, a stem or a misspelling stands for, as a search tells them to an index.

/// A set of languages, as bits. If they make no difference, all text has the lowest.
pub type Languages = u32;

pub type Accepts = Box<dyn Fn(&str, Languages) -> Languages + Send + Sync>;
pub type Skips = Box<dyn Fn(&str) -> Option<usize> + Send + Sync>;

pub struct WordMatcher {
    /// Every word that matches begins so, once its case and diacritics are folded.
    pub start: String,
    /// And has this within it.
    pub part: String,
    /// In which of some languages a word matches. Its case is folded, and its diacritics may be.
    pub accepts: Accepts,
    /// The language of text that has this `xml:lang`, which is empty if it has none.
    pub language_of: Option<fn(&str) -> Languages>,
    /// The length of a prefix of a folded word that no matching word has.
    pub skips: Option<Skips>,
    /// Whether words with one folded form can differ in whether they match.
    pub depends_on_spelling: bool,
}

impl WordMatcher {
    /// For a test of a word's fully folded form.
    pub fn of_folded(
        start: String,
        accepts: impl Fn(&str) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self {
            start,
            part: String::new(),
            accepts: Box::new(move |word, languages| languages * u32::from(accepts(word))),
            language_of: None,
            skips: None,
            depends_on_spelling: false,
        }
    }
}
