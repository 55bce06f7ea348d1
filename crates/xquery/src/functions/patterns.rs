//! Functions on strings that use regular expressions (section 5.6).

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use tamarack_document::Builder;

use super::call::Call;
use super::registry::Registry;
use crate::error::{Code, Result, quoted};
use crate::limits::{self, check_string_length};
use crate::regex::{Groups, Regex};
use crate::syntax::namespaces::FN;
use crate::value::lexical::tokens;
use crate::value::{Sequence, SequenceBuilder};

pub(super) fn register(registry: &mut Registry) {
    registry.add(
        "matches(xs:string?, xs:string, [xs:string]) as xs:boolean",
        matches,
    );
    registry.add(
        "replace(xs:string?, xs:string, xs:string, [xs:string]) as xs:string",
        replace,
    );
    registry.add("tokenize(xs:string?) as xs:string*", |call| {
        Sequence::try_collect(tokens(&call.text(0)?).map(|token| Ok(token.into())))
    });
    registry.add(
        "tokenize(xs:string?, xs:string, [xs:string]) as xs:string*",
        tokenize,
    );
    registry.add("analyze-string(xs:string?, xs:string, [xs:string]) as element(fn:analyze-string-result)", analyze_string)
        .flag(|flags| flags.creates_nodes = true);
}

fn regex<'a>(call: &Call<'a>, flags_index: usize) -> Result<Cow<'a, Arc<Regex>>> {
    let (pattern, flags) = (call.text(1)?, call.text(flags_index)?);
    call.compiled(&pattern, &flags, || {
        Regex::new(&pattern, &flags).map(Arc::new)
    })
}

/// A regular expression by which a text can be cut up.
fn dividing_regex<'a>(call: &Call<'a>, flags_index: usize) -> Result<Cow<'a, Arc<Regex>>> {
    let regex = regex(call, flags_index)?;
    if regex.matches_empty() {
        return Err(Code::FORX0003.error(format!(
            "the regular expression {} matches the empty string",
            quoted(&call.text(1)?)
        )));
    }
    Ok(regex)
}

fn matches(call: &mut Call) -> Result<Sequence> {
    Ok(regex(call, 2)?.is_match(&call.text(0)?)?.into())
}

enum Piece<'a> {
    Text(&'a str),
    Group(usize),
}

fn read_replacement<'a>(replacement: &'a str, regex: &Regex) -> Result<Vec<Piece<'a>>> {
    let mut pieces = Vec::new();
    let mut rest = replacement;
    while let Some(index) = rest.find(['\\', '$']).filter(|_| !regex.is_literal()) {
        pieces.push(Piece::Text(&rest[..index]));
        let (is_group, after) = (rest[index..].starts_with('$'), &rest[index + 1..]);
        let mut length = 1;
        if !is_group && after.starts_with(['\\', '$']) {
            pieces.push(Piece::Text(&after[..1]));
        } else if is_group && after.starts_with(|digit: char| digit.is_ascii_digit()) {
            // The longest run of digits that names a group; a single digit always counts.
            length = after.bytes().take_while(u8::is_ascii_digit).count();
            let group = |length: usize| after[..length].parse().unwrap_or(usize::MAX);
            while length > 1 && group(length) > 9 && group(length) >= regex.group_count() {
                length -= 1;
            }
            pieces.push(Piece::Group(group(length)));
        } else {
            return Err(Code::FORX0004.error(format!(
                "in the replacement {}, write `\\\\` for `\\` and `\\$` for `$`",
                quoted(replacement)
            )));
        }
        rest = &after[length..];
    }
    pieces.push(Piece::Text(rest));
    Ok(pieces)
}

fn replace(call: &mut Call) -> Result<Sequence> {
    let (text, replacement) = (call.text(0)?, call.text(2)?);
    let regex = dividing_regex(call, 3)?;
    let pieces = read_replacement(&replacement, &regex)?;
    let (mut replaced, mut done) = (String::with_capacity(text.len()), 0);
    let mut substitute = |groups: &[Option<Range<usize>>]| {
        let whole = groups[0].clone().unwrap_or_default();
        replaced.push_str(&text[done..whole.start]);
        done = whole.end;
        for piece in &pieces {
            replaced.push_str(match piece {
                Piece::Text(literal) => literal,
                Piece::Group(group) => {
                    &text[groups.get(*group).cloned().flatten().unwrap_or_default()]
                }
            });
            check_string_length(replaced.len())?;
        }
        limits::step()
    };
    // Finding groups takes a slower engine than finding matches.
    if pieces
        .iter()
        .any(|piece| matches!(piece, Piece::Group(1..)))
    {
        regex
            .groups_of_all(&text)
            .try_for_each(|groups| substitute(&groups?))?;
    } else {
        regex
            .find_all(&text)
            .try_for_each(|found| substitute(&[Some(found?)]))?;
    }
    replaced.push_str(&text[done..]);
    Ok(replaced.into())
}

fn tokenize(call: &mut Call) -> Result<Sequence> {
    let (text, regex) = (call.text(0)?, dividing_regex(call, 2)?);
    let (mut tokens, mut done) = (SequenceBuilder::default(), 0);
    for separator in regex.find_all(&text) {
        let separator = separator?;
        tokens.push(text[done..separator.start].into())?;
        done = separator.end;
    }
    if !text.is_empty() {
        tokens.push(text[done..].into())?;
    }
    Ok(tokens.finish())
}

/// Opens an element in the namespace of the functions, declaring it if the element is outermost.
pub(super) fn start_element(builder: &mut Builder, local: &str, is_outermost: bool) {
    let name = builder.names_mut().intern("", FN, local);
    builder.start_element(name);
    if is_outermost {
        builder.namespace("", FN);
    }
}

pub(super) fn add_attribute(builder: &mut Builder, local: &str, value: &str) {
    let name = builder.names_mut().intern("", "", local);
    builder.attribute(name, value);
}

pub(super) fn finish_tree(call: &Call, builder: Builder) -> Result<Sequence> {
    let root = builder.finish_at(call.statics().base_uri.as_deref().map(Arc::from), None);
    Ok(root?.into())
}

fn analyze_string(call: &mut Call) -> Result<Sequence> {
    let (text, regex) = (call.text(0)?, dividing_regex(call, 2)?);
    let mut builder = Builder::new();
    start_element(&mut builder, "analyze-string-result", true);
    let add_non_match = |builder: &mut Builder, between: &str| {
        if !between.is_empty() {
            start_element(builder, "non-match", false);
            builder.text(between);
            builder.end();
        }
    };
    let mut done = 0;
    for groups in regex.groups_of_all(&text) {
        limits::step()?;
        let groups = groups?;
        let whole = groups[0].clone().unwrap_or_default();
        add_non_match(&mut builder, &text[done..whole.start]);
        start_element(&mut builder, "match", false);
        add_group_content(&mut builder, &text, &regex, &groups, 0);
        builder.end();
        done = whole.end;
    }
    add_non_match(&mut builder, &text[done..]);
    finish_tree(call, builder)
}

fn add_group_content(
    builder: &mut Builder,
    text: &str,
    regex: &Regex,
    groups: &Groups,
    group: usize,
) {
    let Range {
        start: mut done,
        end,
    } = groups[group].clone().unwrap_or_default();
    let inner = (1..groups.len()).filter(|&inner| regex.parent_of(inner) == group);
    let mut inner: Vec<_> = inner
        .filter_map(|inner| Some((groups[inner].clone()?, inner)))
        .collect();
    inner.sort_by_key(|(bytes, _)| (bytes.start, bytes.end));
    for (bytes, inner) in inner {
        // A group's capture from an earlier iteration of a repetition lies outside its parent
        // group.
        if bytes.start < done || bytes.end > end {
            continue;
        }
        builder.text(&text[done..bytes.start]);
        start_element(builder, "group", false);
        add_attribute(builder, "nr", &inner.to_string());
        add_group_content(builder, text, regex, groups, inner);
        builder.end();
        done = bytes.end;
    }
    builder.text(&text[done..end]);
}
