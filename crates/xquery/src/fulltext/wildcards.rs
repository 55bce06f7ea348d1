//! Search strings with wildcards: `.`, `.?`, `.*`, `.+` and `.{least,most}`.
//!
//! A wildcard counts as a letter, so it joins the letters around it into one word, which becomes a
//! regular expression for a whole folded word.

use tamarack_document::words::{self, Folding};

use crate::error::{Code, Result, quoted};
use crate::normalization::composed;
use crate::value::lexical::Cursor;

pub(crate) enum Token {
    Word(String),
    /// A word in which one slip of spelling is allowed.
    Near(String),
    Pattern {
        /// An XPath regular expression.
        pattern: String,
        /// The letters before the first wildcard.
        start: String,
    },
}

pub(crate) fn tokens(string: &str, folding: Folding) -> Result<Vec<Token>> {
    let malformed = || {
        Code::FTDY0020.error(format!(
            "{} has a malformed wildcard or ends in a backslash",
            quoted(string)
        ))
    };
    // The string with a placeholder letter for each wildcard, and the offset of each placeholder.
    let (mut plain, mut wildcards) = (String::new(), Vec::new());
    let mut characters = string.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => plain.push(characters.next().ok_or_else(malformed)?),
            '.' => {
                let (quantifier, rest) =
                    split_quantifier(characters.as_str()).ok_or_else(malformed)?;
                wildcards.push((plain.len(), quantifier));
                plain.push('x');
                characters = rest.chars();
            }
            _ => plain.push(character),
        }
    }
    let folded = |letters: &str| {
        let mut folded = String::new();
        folding.apply(letters, &mut folded);
        composed(&folded).into_owned()
    };
    let mut wildcards = wildcards.into_iter().peekable();
    let tokens = words::ranges(&plain).map(|word| {
        let (mut pattern, mut done) = (String::new(), word.start);
        let start_end = wildcards.peek().map_or(word.end, |first| first.0);
        while let Some((place, quantifier)) = wildcards.next_if(|wildcard| wildcard.0 < word.end) {
            pattern.extend([&folded(&plain[done..place]), ".", quantifier]);
            done = place + 1;
        }
        if pattern.is_empty() {
            return Token::Word(plain[word].to_owned());
        }
        Token::Pattern {
            pattern: format!("^{pattern}{}$", folded(&plain[done..word.end])),
            start: plain[word.start..start_end].to_owned(),
        }
    });
    Ok(tokens.collect())
}

/// Splits off the quantifier, if any, that follows a full stop; `None` if it is malformed.
fn split_quantifier(text: &str) -> Option<(&str, &str)> {
    let mut cursor = Cursor(text);
    if !cursor.eat('{') {
        return Some(text.split_at(usize::from(text.starts_with(['?', '*', '+']))));
    }
    let least: u32 = cursor.digits().parse().ok()?;
    cursor.expect(',')?;
    let most: u32 = cursor.digits().parse().ok()?;
    cursor.expect('}')?;
    (least <= most).then(|| text.split_at(text.len() - cursor.0.len()))
}
