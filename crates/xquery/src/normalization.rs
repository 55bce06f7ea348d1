//! Unicode normalization forms.

use std::borrow::Cow;

use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};

/// Normalizes text to the form of this name; `None` if there is no such form.
pub(crate) fn normalize<'a>(text: &'a str, form: &str) -> Option<Cow<'a, str>> {
    match form {
        "NFC" => Some(ComposingNormalizerBorrowed::new_nfc().normalize(text)),
        "NFKC" => Some(ComposingNormalizerBorrowed::new_nfkc().normalize(text)),
        "NFD" => Some(DecomposingNormalizerBorrowed::new_nfd().normalize(text)),
        "NFKD" => Some(DecomposingNormalizerBorrowed::new_nfkd().normalize(text)),
        _ => None,
    }
}

/// The word in NFC. Folding decomposes characters, and stemmers and wildcards need them composed.
pub(crate) fn composed(word: &str) -> Cow<'_, str> {
    normalize(word, "NFC").unwrap_or_default()
}
