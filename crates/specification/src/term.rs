//! What a field's expressions give for one node, as the one text that an index stores.
//!
//! ```text
//! term  = ("=" value... error?) for each part, with 02 between parts and 03 before values
//! value = type 04 text
//! error = "!" 04 prefix 04 namespace 04 local name 04 message
//! ```
//!
//! No string of XQuery has these control characters. A field's value is always taken from its term,
//! with an index or without, so the two cannot differ.

use tamarack_document::QName;
use tamarack_xquery::value::Atomic;
use tamarack_xquery::{Error, Result};

const PART: char = '\u{2}';
const VALUE: char = '\u{3}';
const PIECE: char = '\u{4}';
const ERROR: &str = "!";
const LONGEST: usize = 1 << 20;

fn push_pieces(term: &mut String, pieces: &[&str]) -> Result<()> {
    for (index, piece) in pieces.iter().enumerate() {
        if term.len() + piece.len() > LONGEST || piece.contains([PART, VALUE, PIECE]) {
            return Err(Error::limit(
                "a field's value for one node may take 1 MB at most",
            ));
        }
        term.push(if index == 0 { VALUE } else { PIECE });
        term.push_str(piece);
    }
    Ok(())
}

/// An expression's values, up to its error if it has one.
#[derive(Default)]
pub struct PartResult {
    pub values: Vec<Atomic>,
    pub error: Option<Error>,
}

/// An error that `try` could not catch says nothing about the node, and is not stored.
pub fn encode(parts: impl Iterator<Item = PartResult>) -> Result<String> {
    let mut term = String::new();
    for PartResult { values, error } in parts {
        term.extend((!term.is_empty()).then_some(PART));
        term.push('=');
        for value in &values {
            let (kind, text) = value.to_wire();
            push_pieces(&mut term, &[kind, &text])?;
        }
        match error {
            Some(error) if error.is_catchable() => {
                let code = error.code();
                push_pieces(
                    &mut term,
                    &[
                        ERROR,
                        code.prefix(),
                        code.namespace(),
                        code.local(),
                        error.message(),
                    ],
                )?;
            }
            Some(error) => return Err(error.without_span()),
            None => {}
        }
    }
    Ok(term)
}

/// The empty term, which stands for a node that the field is not on, has no parts.
pub fn decode(term: &str) -> impl Iterator<Item = PartResult> {
    term.split_terminator(PART).map(|part| {
        let mut outcome = PartResult::default();
        for value in part.split(VALUE).skip(1) {
            let mut pieces = value.split(PIECE);
            let [kind, first, namespace, local, message] =
                [(); 5].map(|()| pieces.next().unwrap_or_default());
            let value = match kind {
                ERROR => Err(Error::named(QName::new(first, namespace, local), message)),
                _ => Atomic::from_wire(kind, first),
            };
            match value {
                Ok(value) => outcome.values.push(value),
                Err(error) => outcome.error = Some(error),
            }
        }
        outcome
    })
}
