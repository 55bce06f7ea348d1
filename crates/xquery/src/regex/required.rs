//! The texts that every match of a regular expression has, by which an index can rule values out.

use regex_syntax::hir::literal::Extractor;
use regex_syntax::hir::{Class, Hir, HirKind, Look};
use tamarack_document::words::{self, Folding};

use super::Regex;

/// As many letters as are each other's cases.
const MOST_CASES: usize = 4;
const MOST_STARTS: usize = 16;

/// What a string must have to match. A letter may stand for one that has the same folded form.
#[derive(Debug, PartialEq, Eq)]
pub enum RequiredText {
    Text(String),
    All(Vec<RequiredText>),
    Any(Vec<RequiredText>),
}

/// One letter that a class can be taken for, as it can if the pattern ignores case.
fn as_letter(class: &Class) -> Option<char> {
    let Class::Unicode(class) = class else {
        return None;
    };
    let letters = class.iter().flat_map(|range| range.start()..=range.end());
    let letters: Vec<char> = letters.take(MOST_CASES + 1).collect();
    let folded = |letter: &char| {
        let (letter, mut folded) = (letter.to_string(), String::new());
        Folding::FULL.apply(&letter, &mut folded);
        words::tail(&letter).map(|_| folded)
    };
    let first = letters.first().filter(|_| letters.len() <= MOST_CASES)?;
    let own = folded(first)?;
    (letters.iter().all(|it| folded(it).as_ref() == Some(&own))).then_some(*first)
}

fn required(pattern: &Hir) -> RequiredText {
    let parts = match pattern.kind() {
        HirKind::Capture(group) => return required(&group.sub),
        HirKind::Repetition(repeated) if repeated.min > 0 => return required(&repeated.sub),
        HirKind::Alternation(parts) => {
            return RequiredText::Any(parts.iter().map(required).collect());
        }
        HirKind::Concat(parts) => parts.as_slice(),
        HirKind::Literal(_) => std::slice::from_ref(pattern),
        _ => &[],
    };
    let (mut all, mut text) = (Vec::new(), String::new());
    for part in parts {
        match part.kind() {
            HirKind::Literal(literal) => text += &String::from_utf8_lossy(&literal.0),
            HirKind::Class(class) if let Some(letter) = as_letter(class) => text.push(letter),
            _ => all.extend([
                RequiredText::Text(std::mem::take(&mut text)),
                required(part),
            ]),
        }
    }
    all.push(RequiredText::Text(text));
    all.retain(|part| match part {
        RequiredText::Text(text) => !text.is_empty(),
        RequiredText::All(parts) => !parts.is_empty(),
        RequiredText::Any(_) => true,
    });
    RequiredText::All(all)
}

impl Regex {
    /// Nothing is known of a pattern that backtracks.
    pub fn required_text(&self) -> RequiredText {
        let parsed = regex_syntax::parse(self.program.as_str());
        parsed.map_or(RequiredText::All(Vec::new()), |it| required(&it))
    }

    /// For a pattern that is anchored at the start, a few texts with one of which every match begins.
    pub fn required_starts(&self) -> Option<Vec<String>> {
        let pattern = regex_syntax::parse(self.program.as_str()).ok()?;
        let is_anchored = pattern.properties().look_set_prefix().contains(Look::Start);
        let starts =
            is_anchored.then(|| Extractor::new().limit_total(MOST_STARTS).extract(&pattern))?;
        // A literal may be cut within a character.
        let whole = |start: &[u8]| Some(start.utf8_chunks().next()?.valid().to_owned());
        (starts.literals()?.iter())
            .map(|start| whole(start.as_bytes()).filter(|it| !it.is_empty()))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(required: &RequiredText) -> String {
        let joined =
            |parts: &[RequiredText], between| Vec::from_iter(parts.iter().map(shown)).join(between);
        match required {
            RequiredText::Text(text) => text.clone(),
            RequiredText::All(parts) => joined(parts, "&"),
            RequiredText::Any(parts) => format!("({})", joined(parts, "|")),
        }
    }

    #[test]
    fn only_an_anchor_requires_a_start() {
        for (pattern, flags, expected) in [
            ("^wet.*bog", "", Some("wet")),
            ("^(peat|moss)y?$", "", Some("peaty peat mossy moss")),
            ("^a", "i", Some("A a")),
            ("^a?", "", None),
            ("^a|b", "", None),
            ("(^a)?b", "", None),
            ("^.a", "", None),
            ("^a", "m", None),
            ("^a", "q", None),
        ] {
            let starts = Regex::new(pattern, flags).unwrap().required_starts();
            assert_eq!(
                starts.map(|it| it.join(" ")).as_deref(),
                expected,
                "{pattern}"
            );
        }
    }

    #[test]
    fn only_what_every_match_has_is_required() {
        for (pattern, flags, expected) in [
            ("^wet bog.*(fen)+s?", "", "wet bog&fen"),
            ("(peat|moss)y", "", "(peat|moss)&y"),
            ("(peat|)x*", "", "(peat|)"),
            ("Wet", "i", "WET"),
            ("a[bc]d", "", "a&d"),
            ("a.b", "q", "a.b"),
            (r"(bog)\1", "", ""),
        ] {
            let required = Regex::new(pattern, flags).unwrap().required_text();
            assert_eq!(shown(&required), expected, "{pattern}");
        }
    }
}
