//! The forms in which words are compared.
//!
//! Every form is Unicode's compatibility decomposition without invisible characters. So composed
//! and decomposed text, ligatures, the long s and full-width letters never differ.

use std::sync::LazyLock;

use foldhash::HashMap;
use icu_casemap::CaseMapper;
use icu_collator::CollatorBorrowed;
use icu_collator::options::{CollatorOptions, Strength};
use icu_normalizer::DecomposingNormalizerBorrowed;

use super::classes::{Class, class_of, is_combining_mark};

/// Other marks tell letters apart: the voicing of kana, and the vowels and tones of Thai and of
/// the Indic scripts.
fn is_diacritic(character: char) -> bool {
    let is_in_range = matches!(
        u32::from(character),
        // Latin, Greek and Cyrillic accents, and the marks of symbols.
        0x0300..=0x036F | 0x0483..=0x0489 | 0x1AB0..=0x1AFF | 0x1DC0..=0x1DFF
            | 0x20D0..=0x20FF | 0xFE20..=0xFE2F
            // Hebrew points; Arabic vowel and recitation signs.
            | 0x0591..=0x05C7 | 0x0610..=0x061A | 0x064B..=0x065F | 0x0670 | 0x06D6..=0x06ED
    );
    is_in_range && is_combining_mark(character)
}

/// For a Latin letter such as `ł` or `æ`, which has no decomposition: the one or two letters of
/// ASCII, in lower case, that Unicode's root collation takes it for.
fn base_letters(letter: char) -> Option<&'static str> {
    const LATIN: [std::ops::RangeInclusive<char>; 3] = [
        '\u{C0}'..='\u{2AF}',
        '\u{1E9A}'..='\u{1EFF}',
        '\u{A722}'..='\u{A7FF}',
    ];
    static BASES: LazyLock<HashMap<char, String>> = LazyLock::new(|| {
        let mut options = CollatorOptions::default();
        options.strength = Some(Strength::Primary);
        let collator = CollatorBorrowed::try_new(Default::default(), options)
            .expect("the root collation is compiled in");
        let key = |text: &str| {
            let mut key = Vec::new();
            let Ok(()) = collator.write_sort_key_to(text, &mut key);
            key
        };
        let pairs = ('a'..='z').flat_map(|first| ('a'..='z').map(move |it| format!("{first}{it}")));
        let plain = ('a'..='z').map(String::from).chain(pairs);
        let plain: HashMap<_, _> = plain.map(|letters| (key(&letters), letters)).collect();
        let base = |letter: char| plain.get(&key(letter.encode_utf8(&mut [0; 4]))).cloned();
        let bases = LATIN.into_iter().flatten();
        let bases = bases.filter_map(|letter| Some((letter, base(letter)?)));
        // The capital of the dotless i is the ordinary one.
        bases.chain([('ı', "i".to_owned())]).collect()
    });
    let is_latin = LATIN.iter().any(|range| range.contains(&letter));
    is_latin.then(|| BASES.get(&letter))?.map(String::as_str)
}

fn visible(word: &str) -> impl Iterator<Item = char> {
    word.chars().filter(|&it| class_of(it) != Class::Invisible)
}

/// Which differences between words are ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Folding {
    pub case: bool,
    pub diacritics: bool,
}

impl Folding {
    /// The default of `contains text`, and the form in which words are indexed. Words that are
    /// equal under any other folding are equal under this one.
    pub const FULL: Self = Self {
        case: true,
        diacritics: true,
    };

    /// Appends the form in which a word is compared.
    pub fn apply(self, word: &str, out: &mut String) {
        if word.is_ascii() {
            let start = out.len();
            out.push_str(word);
            if self.case {
                out[start..].make_ascii_lowercase();
            }
            return;
        }
        for part in DecomposingNormalizerBorrowed::new_nfkd().normalize_iter(visible(word)) {
            match class_of(part) {
                Class::Letter => self.apply_to_letter(part, out),
                Class::Mark if self.diacritics && is_diacritic(part) => {}
                Class::Mark | Class::SingleCharacterWord => out.push(part),
                // Such as the stroke of a fraction, without which `½` would be `12`.
                Class::Separator if part == '\u{2044}' => out.push(part),
                Class::Separator | Class::Invisible => {}
            }
        }
    }

    fn apply_to_letter(self, letter: char, out: &mut String) {
        let folded = CaseMapper::new().simple_fold(letter);
        let base = self.diacritics.then(|| base_letters(folded)).flatten();
        match base {
            Some(base) if self.case || folded == letter => out.push_str(base),
            Some(base) => out.extend(base.chars().map(|it| it.to_ascii_uppercase())),
            // The one letter that is left for which simple and full case folding differ.
            None if self.case && folded == 'ß' => out.push_str("ss"),
            None if self.case => out.push(folded),
            None => out.push(letter),
        }
    }

    /// As [`Self::apply`], but no letter becomes several. A wildcard for one letter needs that.
    pub fn apply_letter_by_letter(self, word: &str, out: &mut String) {
        for part in DecomposingNormalizerBorrowed::new_nfd().normalize_iter(visible(word)) {
            match class_of(part) {
                Class::Mark if self.diacritics && is_diacritic(part) => {}
                Class::Letter if self.case => out.push(CaseMapper::new().simple_fold(part)),
                _ => out.push(part),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FOLDINGS: [(bool, bool); 4] =
        [(false, false), (false, true), (true, false), (true, true)];

    fn folded((case, diacritics): (bool, bool), word: &str) -> String {
        let mut out = String::new();
        Folding { case, diacritics }.apply(word, &mut out);
        out
    }

    /// Without the ideographs and syllables, of which there are many and all alike.
    fn characters() -> impl Iterator<Item = char> {
        let ranges = [
            '\0'..='\u{33FF}',
            '\u{A000}'..='\u{AC10}',
            '\u{F900}'..='\u{1FBFF}',
        ];
        (ranges.into_iter().flatten()).filter(|&it| class_of(it) != Class::Separator)
    }

    #[test]
    fn what_is_equal_under_any_folding_is_equal_in_the_index() {
        for word in characters().map(|character| format!("a{character}")) {
            let indexed = folded((true, true), &word);
            for folding in FOLDINGS {
                let again = folded((true, true), &folded(folding, &word));
                assert_eq!(again, indexed, "{word:?} under {folding:?}");
            }
            let mut spelling = String::new();
            let (case, diacritics) = (true, false);
            Folding { case, diacritics }.apply_letter_by_letter(&word, &mut spelling);
            for folding in [(true, false), (true, true)] {
                assert_eq!(
                    folded(folding, &spelling),
                    folded(folding, &word),
                    "{word:?}"
                );
            }
        }
    }

    #[test]
    fn case_is_folded_as_unicode_does_in_full() {
        for word in characters().map(String::from) {
            // As a mark, the subscript iota is an accent. Unicode would make a letter of it.
            if !folded((false, false), &word).contains('\u{345}') {
                let unicode = CaseMapper::new().fold_string(&word);
                assert_eq!(
                    folded((true, false), &word),
                    folded((true, false), &unicode)
                );
            }
        }
    }

    #[test]
    fn what_people_type_finds_what_is_printed() {
        for (printed, typed) in [
            ("Straße", "STRASSE"),
            ("ﬁeld", "field"),
            ("houſe", "house"),
            ("Ｗｉｄｅ", "wide"),
            ("Wrocław", "Wroclaw"),
            ("Đà", "da"),
            ("cœur", "coeur"),
            ("Kırıkkale", "KIRIKKALE"),
            ("Wasser\u{AD}leitung", "wasserleitung"),
            ("ｶﾞ", "ガ"),
            ("葛\u{E0100}", "葛"),
        ] {
            assert_eq!(folded((true, true), printed), folded((true, true), typed));
        }
        let [one, other] =
            ["e\u{323}\u{302}", "e\u{302}\u{323}"].map(|it| folded((false, false), it));
        assert_eq!((&one, &other), (&folded((false, false), "ệ"), &one));
        for (one, other) in [
            ("ガ", "カ"),
            ("パ", "バ"),
            ("กิ", "กี"),
            ("ไม่", "ไม"),
            ("½", "12"),
        ] {
            assert_ne!(folded((true, true), one), folded((true, true), other));
        }
    }
}
