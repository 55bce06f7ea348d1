//! Functions on strings, but for regular expressions (chapter 5).

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use super::Aggregate;
use super::aggregates::accumulate;
use super::call::{Call, Implicit::FocusString};
use super::registry::Registry;
use super::sequences::subsequence_indexes;
use crate::error::{Code, Result, quoted};
use crate::limits::{self, check_string_length};
use crate::normalization::normalize;
use crate::value::lexical::{collapse, is_xml_character, tokens, trim};
use crate::value::{Atomic, AtomicType, Item, Sequence, check_item_count};

pub(super) fn register(registry: &mut Registry) {
    registry.add(
        "codepoints-to-string(xs:integer*) as xs:string",
        codepoints_to_string,
    );
    registry.add(
        "string-to-codepoints(xs:string?) as xs:integer*",
        string_to_codepoints,
    );
    registry.add(
        "compare(xs:string?, xs:string?, [xs:string]) as xs:integer?",
        compare,
    );
    registry.add(
        "codepoint-equal(xs:string?, xs:string?) as xs:boolean?",
        codepoint_equal,
    );
    registry.add(
        "collation-key(xs:string, [xs:string]) as xs:base64Binary",
        collation_key,
    );
    registry.add(
        "contains-token(xs:string*, xs:string, [xs:string]) as xs:boolean",
        contains_token,
    );
    registry
        .add(
            "concat(xs:anyAtomicType?, xs:anyAtomicType?) as xs:string",
            concat,
        )
        .variadic();
    registry
        .add(
            "string-join(xs:anyAtomicType*, [xs:string]) as xs:string",
            accumulate,
        )
        .accumulates(Aggregate::StringJoin);
    registry.add(
        "substring(xs:string?, xs:double, [xs:double]) as xs:string",
        substring,
    );
    registry
        .add("string-length(xs:string?) as xs:integer", |call| {
            Ok(call.text(0)?.chars().count().into())
        })
        .or(FocusString);
    registry
        .add("normalize-space(xs:string?) as xs:string", |call| {
            Ok(collapse(&call.text(0)?).into())
        })
        .or(FocusString);
    registry.add(
        "normalize-unicode(xs:string?, [xs:string]) as xs:string",
        normalize_unicode,
    );
    registry.add("upper-case(xs:string?) as xs:string", |call| {
        Ok(call.text(0)?.to_uppercase().into())
    });
    registry.add("lower-case(xs:string?) as xs:string", lower_case);
    registry.add(
        "translate(xs:string?, xs:string, xs:string) as xs:string",
        translate,
    );
    registry.add(
        "contains(xs:string?, xs:string?, [xs:string]) as xs:boolean",
        contains,
    );
    registry.add(
        "starts-with(xs:string?, xs:string?, [xs:string]) as xs:boolean",
        starts_with,
    );
    registry.add(
        "ends-with(xs:string?, xs:string?, [xs:string]) as xs:boolean",
        ends_with,
    );
    registry.add(
        "substring-before(xs:string?, xs:string?, [xs:string]) as xs:string",
        substring_before,
    );
    registry.add(
        "substring-after(xs:string?, xs:string?, [xs:string]) as xs:string",
        substring_after,
    );
}

fn codepoints_to_string(call: &mut Call) -> Result<Sequence> {
    let mut text = String::new();
    for item in &call.arguments[0] {
        let integer = item.as_atomic().and_then(Atomic::as_integer);
        let character =
            integer.and_then(|integer| char::from_u32(integer.saturating_i64().try_into().ok()?));
        match character {
            Some(character) if is_xml_character(character) => text.push(character),
            _ => {
                return Err(Code::FOCH0001
                    .error(format!("{} is not an XML character", item.string_value()?)));
            }
        }
    }
    Ok(text.into())
}

fn string_to_codepoints(call: &mut Call) -> Result<Sequence> {
    let text = call.text(0)?;
    check_item_count(text.chars().count())?;
    Ok(text
        .chars()
        .map(|character| Item::from(character as i64))
        .collect())
}

fn compare(call: &mut Call) -> Result<Sequence> {
    let collation = call.collation(2)?;
    let texts = call.optional_text(0)?.zip(call.optional_text(1)?);
    Ok(Sequence::optional(texts.map(|(left, right)| {
        collation.compare(&left, &right) as i64
    })))
}

fn codepoint_equal(call: &mut Call) -> Result<Sequence> {
    let texts = call.optional_text(0)?.zip(call.optional_text(1)?);
    Ok(Sequence::optional(texts.map(|(left, right)| left == right)))
}

fn collation_key(call: &mut Call) -> Result<Sequence> {
    let key = call.collation(1)?.key(&call.text(0)?).into();
    Ok(Atomic::Binary(AtomicType::Base64Binary, key).into())
}

fn contains_token(call: &mut Call) -> Result<Sequence> {
    let (wanted, collation) = (call.text(1)?, call.collation(2)?);
    for item in &call.arguments[0] {
        limits::step()?;
        if tokens(&item.string_value()?)
            .any(|token| collation.compare(token, trim(&wanted)).is_eq())
        {
            return Ok(true.into());
        }
    }
    Ok(false.into())
}

fn concat(call: &mut Call) -> Result<Sequence> {
    let mut joined = String::with_capacity(64);
    for index in 0..call.arguments.len() {
        let text = call.text(index)?;
        check_string_length(joined.len() + text.len())?;
        joined.push_str(&text);
    }
    Ok(joined.into())
}

fn substring(call: &mut Call) -> Result<Sequence> {
    let text = call.text(0)?;
    let characters = subsequence_indexes(call.double(1).unwrap_or(1.0), call.double(2));
    let rest = &text[byte_offset(&text, characters.start)..];
    Ok(rest[..byte_offset(rest, characters.len())].into())
}

/// Where the character at an index begins; the text's length if there is none.
fn byte_offset(text: &str, index: usize) -> usize {
    if index >= text.len() {
        return text.len();
    }
    if text.as_bytes()[..index].is_ascii() {
        return index;
    }
    text.char_indices()
        .nth(index)
        .map_or(text.len(), |(offset, _)| offset)
}

fn normalize_unicode(call: &mut Call) -> Result<Sequence> {
    let text = call.text(0)?;
    let form = call
        .optional_text(1)?
        .map_or("NFC".to_owned(), |form| trim(&form).to_uppercase());
    match normalize(&text, &form) {
        Some(normalized) => Ok(normalized.into()),
        None if form.is_empty() => Ok(text.into()),
        None => Err(Code::FOCH0003.error(format!(
            "the normalization form {} is not supported",
            quoted(&form)
        ))),
    }
}

fn lower_case(call: &mut Call) -> Result<Sequence> {
    Ok(call.text(0)?.to_lowercase().into())
}

/// What `fn:translate` makes of each character; `None` drops it.
struct Replacements {
    ascii: [Option<char>; 128],
    others: HashMap<char, Option<char>>,
}

impl Replacements {
    fn new(from: &str, to: &str) -> Self {
        let (mut others, mut to) = (HashMap::default(), to.chars());
        for character in from.chars() {
            others.entry(character).or_insert(to.next());
        }
        let ascii = std::array::from_fn(|code| {
            let character = char::from(code as u8);
            others.remove(&character).unwrap_or(Some(character))
        });
        Self { ascii, others }
    }

    #[inline]
    fn of(&self, character: char) -> Option<char> {
        let listed = self
            .ascii
            .get(character as usize)
            .or_else(|| self.others.get(&character));
        listed.copied().unwrap_or(Some(character))
    }
}

fn translate(call: &mut Call) -> Result<Sequence> {
    let (from, to) = (call.text(1)?, call.text(2)?);
    let table = call.compiled(&from, &to, || Ok(Arc::new(Replacements::new(&from, &to))))?;
    let text = call.text(0)?;
    let mut translated = String::with_capacity(text.len());
    translated.extend(text.chars().filter_map(|character| table.of(character)));
    Ok(translated.into())
}

fn find(call: &Call, text: &str) -> Result<Option<Range<usize>>> {
    call.collation(2)?.find(text, &call.text(1)?)
}

fn contains(call: &mut Call) -> Result<Sequence> {
    let (text, pattern) = (call.text(0)?, call.text(1)?);
    Ok(call.collation(2)?.contains(&text, &pattern)?.into())
}

fn starts_with(call: &mut Call) -> Result<Sequence> {
    Ok(call
        .collation(2)?
        .starts_with(&call.text(0)?, &call.text(1)?)?
        .into())
}

fn ends_with(call: &mut Call) -> Result<Sequence> {
    Ok(call
        .collation(2)?
        .ends_with(&call.text(0)?, &call.text(1)?)?
        .into())
}

fn substring_before(call: &mut Call) -> Result<Sequence> {
    let text = call.text(0)?;
    Ok(find(call, &text)?
        .map_or("", |found| &text[..found.start])
        .into())
}

fn substring_after(call: &mut Call) -> Result<Sequence> {
    let text = call.text(0)?;
    Ok(find(call, &text)?
        .map_or("", |found| &text[found.end..])
        .into())
}
