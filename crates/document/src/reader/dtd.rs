//! The declarations of a DTD, and what is kept of them: entities, attribute types and defaults.
//!
//! Documents are not validated, so element and notation declarations are checked and dropped.

use std::sync::Arc;

use foldhash::HashMap;
use memchr::memchr2;

use super::characters::{describe, is_public_identifier_character};
use super::cursor::{Cursor, Reference};
use super::entities::{BARE_REFERENCE, Definition, Entities, EntityKind, Expansion};
use super::error::{Fault, Scan, excerpt, refuse};
use super::options::Options;

#[derive(Default)]
pub(super) struct Dtd {
    pub entities: Entities,
    /// By the element's name as it is written, since DTDs know no namespaces.
    pub attribute_lists: HashMap<Box<str>, AttributeList>,
}

#[derive(Default)]
pub(super) struct AttributeList {
    pub types: HashMap<Box<str>, DeclaredType>,
    /// Names and values, with their references expanded.
    pub defaults: Vec<(Box<str>, Box<str>)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum DeclaredType {
    Text,
    Id,
    IdReferences,
    OtherTokens,
}

/// Where a declaration stands.
pub(super) struct DeclarationContext<'a> {
    /// The external file, if it is not in the document itself.
    pub file: Option<&'a str>,
    /// Whether the declaration takes effect. If not, it is only checked.
    pub is_binding: bool,
    pub options: &'a Options,
}

impl Dtd {
    pub fn forget_declarations(&mut self) {
        self.entities.forget_declarations();
        self.attribute_lists = HashMap::default();
    }

    pub fn scan_declaration(
        &mut self,
        cursor: &mut Cursor,
        context: &DeclarationContext,
    ) -> Scan<()> {
        if cursor.eat("<!ENTITY")? {
            self.entity(cursor, context)?;
        } else if cursor.eat("<!ATTLIST")? {
            self.attribute_list(cursor, context)?;
        } else if cursor.eat("<!ELEMENT")? {
            element(cursor)?;
        } else if cursor.eat("<!NOTATION")? {
            notation(cursor)?;
        } else {
            return cursor.unexpected("an ENTITY, ATTLIST, ELEMENT or NOTATION declaration");
        }
        cursor.skip_space();
        cursor.expect(">")
    }

    fn entity(&mut self, cursor: &mut Cursor, context: &DeclarationContext) -> Scan<()> {
        cursor.expect_space()?;
        let mut kind = EntityKind::General;
        if cursor.eat("%")? {
            cursor.expect_space()?;
            kind = EntityKind::Parameter;
        }
        let name = cursor.name_without_colon()?;
        cursor.expect_space()?;
        let definition = if matches!(cursor.peek()?, b'"' | b'\'') {
            let offset = cursor.position + 1;
            Definition::Internal(self.entity_value(cursor.quoted()?, offset, context)?.into())
        } else {
            let path = external_identifier(cursor)?;
            if cursor.skip_space() && kind == EntityKind::General && cursor.eat("NDATA")? {
                cursor.expect_space()?;
                cursor.name()?;
                Definition::Unparsed
            } else {
                let path = resolve_path(context.file.unwrap_or_default(), path);
                Definition::External { path, text: None }
            }
        };
        if context.is_binding {
            self.entities.declare(kind, name, definition);
        }
        Ok(())
    }

    /// The replacement text for a literal that begins at `offset`.
    fn entity_value(
        &mut self,
        literal: &str,
        offset: usize,
        context: &DeclarationContext,
    ) -> Result<String, Box<Fault>> {
        let mut value = String::new();
        let mut outermost = Cursor::new(literal, 0);
        let mut stack: Vec<Expansion> = Vec::new();
        loop {
            let source = stack.last().map(|top| (top.text.clone(), top.position));
            let mut cursor = match &source {
                Some((text, position)) => Cursor::new(text, *position),
                None => outermost,
            };
            let found = append_entity_text(&mut cursor, &mut value);
            match stack.last_mut() {
                Some(top) => top.position = cursor.position,
                None => outermost.position = cursor.position,
            }
            let place = offset + outermost.position;
            let found = found.map_err(|halt| {
                Fault::new(place, halt.in_whole_text(place, BARE_REFERENCE).cause)
            })?;
            match found {
                Some(_) if context.file.is_none() => {
                    let cause = "a parameter entity cannot stand inside a declaration of the \
                                 internal subset";
                    return Err(Fault::new(place, cause));
                }
                Some(_) if !context.is_binding => {}
                Some(name) => {
                    let entity = self.entities.find_parameter(name).ok_or_else(|| {
                        let name = excerpt(name);
                        Fault::new(
                            place,
                            format!("the parameter entity %{name}; is not declared"),
                        )
                    })?;
                    stack.push(self.entities.open(entity, place, context.options)?);
                }
                None => match stack.pop() {
                    Some(top) => self.entities.close(&top),
                    None => return Ok(value),
                },
            }
        }
    }

    fn attribute_list(&mut self, cursor: &mut Cursor, context: &DeclarationContext) -> Scan<()> {
        cursor.expect_space()?;
        let element = cursor.name()?;
        while cursor.skip_space() && cursor.peek()? != b'>' {
            let name = cursor.name()?;
            cursor.expect_space()?;
            let declared_type = attribute_type(cursor)?;
            cursor.expect_space()?;
            let default = self.attribute_default(cursor, context)?;
            if !context.is_binding {
                continue;
            }
            let list = self.attribute_lists.entry(element.into()).or_default();
            if list.types.contains_key(name) {
                continue;
            }
            list.types.insert(name.into(), declared_type);
            if let Some(value) = default {
                list.defaults.push((name.into(), value.into()));
            }
        }
        Ok(())
    }

    fn attribute_default(
        &mut self,
        cursor: &mut Cursor,
        context: &DeclarationContext,
    ) -> Scan<Option<String>> {
        if cursor.eat("#REQUIRED")? || cursor.eat("#IMPLIED")? {
            return Ok(None);
        }
        if cursor.eat("#FIXED")? {
            cursor.expect_space()?;
        }
        let offset = cursor.position + 1;
        let literal = cursor.quoted()?;
        let mut value = String::new();
        // The default value may refer to entities whose declarations could not be read.
        if context.is_binding || !literal.contains('&') {
            self.entities
                .expand_attribute(literal, offset, context.options, &mut value)?;
        }
        Ok(Some(value))
    }
}

/// Appends text up to the next parameter entity reference, and returns its name. References to
/// general entities stay as they are until the entity is used.
fn append_entity_text<'a>(cursor: &mut Cursor<'a>, value: &mut String) -> Scan<Option<&'a str>> {
    loop {
        let rest = cursor.rest();
        let end = cursor.position + memchr2(b'&', b'%', rest).unwrap_or(rest.len());
        value.push_str(&cursor.text[cursor.position..end]);
        cursor.position = end;
        match cursor.rest() {
            [] => return Ok(None),
            [b'%', ..] => return cursor.parameter_reference().map(Some),
            [_, rest @ ..] => match cursor.reference()? {
                Reference::Character(character) if rest.starts_with(b"#") => value.push(character),
                _ => value.push_str(&cursor.text[end..cursor.position]),
            },
        }
    }
}

/// The value without spaces at its ends and with one for each run, if that is any different.
pub(super) fn collapse_spaces(value: &str) -> Option<String> {
    let has_excess = value.starts_with(' ') || value.ends_with(' ') || value.contains("  ");
    has_excess.then(|| {
        let tokens: Vec<&str> = value.split(' ').filter(|token| !token.is_empty()).collect();
        tokens.join(" ")
    })
}

fn attribute_type(cursor: &mut Cursor) -> Scan<DeclaredType> {
    if cursor.peek()? == b'(' {
        alternatives(cursor, Cursor::name_token)?;
        return Ok(DeclaredType::OtherTokens);
    }
    let offset = cursor.position;
    match cursor.name()? {
        "CDATA" => Ok(DeclaredType::Text),
        "ID" => Ok(DeclaredType::Id),
        "IDREF" | "IDREFS" => Ok(DeclaredType::IdReferences),
        "ENTITY" | "ENTITIES" | "NMTOKEN" | "NMTOKENS" => Ok(DeclaredType::OtherTokens),
        "NOTATION" => {
            cursor.expect_space()?;
            alternatives(cursor, |cursor| cursor.name().map(drop))?;
            Ok(DeclaredType::OtherTokens)
        }
        other => refuse(
            offset,
            format!("'{}' is not an attribute type", excerpt(other)),
        ),
    }
}

fn alternatives<'a>(
    cursor: &mut Cursor<'a>,
    alternative: fn(&mut Cursor<'a>) -> Scan<()>,
) -> Scan<()> {
    cursor.expect("(")?;
    loop {
        cursor.skip_space();
        alternative(cursor)?;
        cursor.skip_space();
        if !cursor.eat("|")? {
            return cursor.expect(")");
        }
    }
}

fn element(cursor: &mut Cursor) -> Scan<()> {
    cursor.expect_space()?;
    cursor.name()?;
    cursor.expect_space()?;
    if cursor.eat("EMPTY")? || cursor.eat("ANY")? {
        return Ok(());
    }
    cursor.expect("(")?;
    cursor.skip_space();
    if cursor.eat("#PCDATA")? {
        mixed_content(cursor)
    } else {
        element_content(cursor)
    }
}

fn mixed_content(cursor: &mut Cursor) -> Scan<()> {
    cursor.skip_space();
    if cursor.eat(")")? {
        return cursor.eat("*").map(drop);
    }
    while cursor.eat("|")? {
        cursor.skip_space();
        cursor.name()?;
        cursor.skip_space();
    }
    cursor.expect(")*")
}

/// After the first `(`.
fn element_content(cursor: &mut Cursor) -> Scan<()> {
    // For each open group, the separator that the group uses.
    let mut separators: Vec<Option<u8>> = vec![None];
    loop {
        cursor.skip_space();
        if cursor.eat("(")? {
            separators.push(None);
            continue;
        }
        cursor.name()?;
        loop {
            if matches!(cursor.peek()?, b'?' | b'*' | b'+') {
                cursor.position += 1;
            }
            let Some(separator) = separators.last_mut() else {
                return Ok(());
            };
            cursor.skip_space();
            let next = cursor.peek()?;
            if matches!(next, b',' | b'|') && *separator.get_or_insert(next) == next {
                cursor.position += 1;
                break;
            }
            cursor.expect(")")?;
            separators.pop();
        }
    }
}

fn notation(cursor: &mut Cursor) -> Scan<()> {
    cursor.expect_space()?;
    cursor.name_without_colon()?;
    cursor.expect_space()?;
    if !cursor.eat("PUBLIC")? {
        return external_identifier(cursor).map(drop);
    }
    public_identifier(cursor)?;
    if cursor.skip_space() && cursor.peek()? != b'>' {
        cursor.quoted()?;
    }
    Ok(())
}

/// Returns the system identifier.
pub(super) fn external_identifier<'a>(cursor: &mut Cursor<'a>) -> Scan<&'a str> {
    if cursor.eat("PUBLIC")? {
        public_identifier(cursor)?;
    } else if !cursor.eat("SYSTEM")? {
        return cursor.unexpected("SYSTEM or PUBLIC");
    }
    cursor.expect_space()?;
    cursor.quoted()
}

fn public_identifier(cursor: &mut Cursor) -> Scan<()> {
    cursor.expect_space()?;
    let offset = cursor.position + 1;
    let mut characters = cursor.quoted()?.char_indices();
    match characters.find(|&(_, character)| !is_public_identifier_character(character)) {
        Some((index, character)) => {
            let cause = format!("a public identifier cannot hold {}", describe(character));
            refuse(offset + index, cause)
        }
        None => Ok(()),
    }
}

/// Makes a system identifier that stands in the file `base` relative to the document.
pub(super) fn resolve_path(base: &str, identifier: &str) -> Arc<str> {
    match base.rsplit_once('/') {
        Some((folder, _)) if !identifier.starts_with('/') && !identifier.contains(':') => {
            format!("{folder}/{identifier}").into()
        }
        _ => identifier.into(),
    }
}
