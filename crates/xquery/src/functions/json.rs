//! From JSON to maps and arrays, or to XML (section 17.5).

use std::borrow::Cow;

use foldhash::HashSet;
use tamarack_document::Builder;

use super::call::{Call, Flags};
use super::json_reader::{Event, code_points, read};
use super::options::Options;
use super::patterns::{add_attribute, finish_tree, start_element};
use super::registry::Registry;
use super::resources::read_text;
use crate::error::{Code, Error, Result, quoted};
use crate::serialize::{is_control, write_escape};
use crate::value::lexical::is_xml_character;
use crate::value::{Array, Atomic, Item, Map, Sequence, parse_double};

pub(super) fn register(registry: &mut Registry) {
    let may_fall_back = |flags: &mut Flags| flags.calls_functions = true;
    registry.add("parse-json(xs:string?) as item()?", parse_json);
    registry
        .add("parse-json(xs:string?, map(*)) as item()?", parse_json)
        .flag(may_fall_back);
    registry
        .add("json-doc(xs:string?, [map(*)]) as item()?", json_doc)
        .flag(may_fall_back)
        .flag(|flags| flags.reads_documents = true);
    registry
        .add(
            "json-to-xml(xs:string?, [map(*)]) as document-node()?",
            json_to_xml,
        )
        .flag(may_fall_back)
        .flag(|flags| flags.creates_nodes = true);
}

#[derive(Clone, Copy, PartialEq)]
enum Duplicates {
    Reject,
    UseFirst,
    UseLast,
    Retain,
}

/// How strings and keys are decoded.
struct Decoder {
    keeps_escapes: bool,
    fallback: Option<Item>,
}

impl Decoder {
    fn new(options: &Options) -> Result<Decoder> {
        // The option permits extensions of the grammar, of which there are none.
        options.boolean("liberal")?;
        let keeps_escapes = options.boolean("escape")?.unwrap_or(false);
        let fallback = options
            .get("fallback", "function(xs:string) as xs:string")?
            .and_then(|value| value.first());
        if keeps_escapes && fallback.is_some() {
            return Err(Code::FOJS0005.error("the options escape and fallback exclude each other"));
        }
        Ok(Decoder {
            keeps_escapes,
            fallback,
        })
    }

    fn decode<'a>(&self, call: &mut Call, raw: &'a str) -> Result<Cow<'a, str>> {
        if raw.bytes().all(|byte| byte != b'\\' && byte < 0x7F) {
            return Ok(raw.into());
        }
        let mut decoded = String::with_capacity(raw.len());
        for (code_point, source) in code_points(raw) {
            let character =
                char::from_u32(code_point).filter(|&character| is_xml_character(character));
            let is_special =
                character.is_none_or(|character| character == '\\') || is_control(code_point);
            match (character, &self.fallback) {
                _ if self.keeps_escapes && is_special => write_escape(code_point, &mut decoded),
                (Some(character), _) => decoded.push(character),
                (None, None) => decoded.push(char::REPLACEMENT_CHARACTER),
                (None, Some(fallback)) => {
                    let mut escape = String::new();
                    if source.starts_with('\\') {
                        escape.push_str(source);
                    } else {
                        write_escape(code_point, &mut escape);
                    }
                    let replacement = call
                        .context
                        .call(fallback, vec![escape.into()])?
                        .atomize_optional()?;
                    let text = replacement.as_ref().and_then(Atomic::as_text);
                    decoded.push_str(text.ok_or_else(|| {
                        Code::XPTY0004.error("the fallback function must return a string")
                    })?);
                }
            }
        }
        Ok(decoded.into())
    }
}

fn duplicate(key: &str) -> Error {
    Code::FOJS0003.error(format!("the key {} occurs twice", quoted(key)))
}

fn parse_json(call: &mut Call) -> Result<Sequence> {
    let text = call.optional_text(0)?;
    to_values(call, text.as_deref())
}

fn json_doc(call: &mut Call) -> Result<Sequence> {
    let text = call
        .optional_text(0)?
        .map(|uri| read_text(call, &uri, None))
        .transpose()?;
    to_values(call, text.as_deref())
}

enum OpenContainer {
    /// The entries so far, and the key whose value is being read.
    Object(Map, Atomic),
    Array(Vec<Sequence>),
}

fn to_values(call: &mut Call, text: Option<&str>) -> Result<Sequence> {
    use Duplicates::{Reject, UseFirst, UseLast};
    let options = Options::of(call, 1);
    let decoder = Decoder::new(&options)?;
    let choices = [
        ("reject", Reject),
        ("use-first", UseFirst),
        ("use-last", UseLast),
    ];
    let duplicates = options.choice("duplicates", &choices)?.unwrap_or(UseFirst);
    let (mut open, mut result) = (Vec::new(), Sequence::EMPTY);
    read(text.unwrap_or("null"), |event| {
        let value: Sequence = match event {
            Event::StartObject | Event::StartArray => {
                let is_object = matches!(event, Event::StartObject);
                open.push(if is_object {
                    OpenContainer::Object(Map::new(), "".into())
                } else {
                    OpenContainer::Array(Vec::new())
                });
                return Ok(());
            }
            Event::Key(raw) => {
                if let Some(OpenContainer::Object(_, key)) = open.last_mut() {
                    *key = decoder.decode(call, raw)?.into();
                }
                return Ok(());
            }
            Event::End => match open.pop() {
                Some(OpenContainer::Object(map, _)) => map.into(),
                Some(OpenContainer::Array(members)) => Array::new(members).into(),
                None => Sequence::EMPTY,
            },
            Event::String(raw) => decoder.decode(call, raw)?.into(),
            Event::Number(digits) => Sequence::optional(parse_double(digits)),
            Event::Boolean(value) => value.into(),
            Event::Null => Sequence::EMPTY,
        };
        match open.last_mut() {
            Some(OpenContainer::Object(map, key))
                if duplicates == UseLast || map.get(key).is_none() =>
            {
                map.insert(key.clone(), value);
            }
            Some(OpenContainer::Object(_, key)) if duplicates == Reject => {
                return Err(duplicate(&key.string_value()));
            }
            Some(OpenContainer::Object(..)) => {}
            Some(OpenContainer::Array(members)) => members.push(value),
            None => result = value,
        }
        Ok(())
    })?;
    Ok(result)
}

fn json_to_xml(call: &mut Call) -> Result<Sequence> {
    use Duplicates::{Reject, Retain, UseFirst};
    let options = Options::of(call, 1);
    let decoder = Decoder::new(&options)?;
    let choices = [
        ("reject", Reject),
        ("use-first", UseFirst),
        ("retain", Retain),
    ];
    let duplicates = options.choice("duplicates", &choices)?.unwrap_or(Retain);
    if options.boolean("validate")? == Some(true) {
        return Err(Code::FOJS0004.error("validation needs schema support, which Tamarack lacks"));
    }
    let Some(text) = call.optional_text(0)? else {
        return Ok(Sequence::EMPTY);
    };
    let mut writer = XmlWriter {
        builder: Builder::new(),
        decoder,
        duplicates,
        open: Vec::new(),
        key: None,
        skipped_depth: None,
    };
    writer.builder.start_document();
    read(&text, |event| writer.write(call, event))?;
    finish_tree(call, writer.builder)
}

struct XmlWriter<'a> {
    builder: Builder,
    decoder: Decoder,
    duplicates: Duplicates,
    /// The keys seen in each open object or array.
    open: Vec<HashSet<Cow<'a, str>>>,
    key: Option<Cow<'a, str>>,
    /// While the value of a duplicate key is passed over, the depth within it.
    skipped_depth: Option<usize>,
}

impl<'a> XmlWriter<'a> {
    fn write(&mut self, call: &mut Call, event: Event<'a>) -> Result<()> {
        if let Some(depth) = self.skipped_depth {
            let depth = match event {
                Event::StartObject | Event::StartArray => depth + 1,
                Event::End => depth - 1,
                _ => depth,
            };
            self.skipped_depth = Some(depth).filter(|depth| *depth > 0);
            return Ok(());
        }
        let (name, content) = match event {
            Event::Key(raw) => return self.begin_entry(self.decoder.decode(call, raw)?),
            Event::End => {
                self.open.pop();
                self.builder.end();
                return Ok(());
            }
            Event::StartObject => ("map", None),
            Event::StartArray => ("array", None),
            Event::String(raw) => ("string", Some(self.decoder.decode(call, raw)?)),
            Event::Number(digits) => ("number", Some(digits.into())),
            Event::Boolean(value) => ("boolean", Some(value.to_string().into())),
            Event::Null => ("null", Some("".into())),
        };
        start_element(&mut self.builder, name, self.open.is_empty());
        if let Some(key) = self.key.take() {
            add_attribute(&mut self.builder, "key", &key);
            self.mark_escapes("escaped-key", &key);
        }
        match content {
            Some(content) => {
                self.mark_escapes("escaped", &content);
                self.builder.text(&content);
                self.builder.end();
            }
            None => self.open.push(HashSet::default()),
        }
        Ok(())
    }

    fn begin_entry(&mut self, key: Cow<'a, str>) -> Result<()> {
        let is_new = self.duplicates == Duplicates::Retain
            || self
                .open
                .last_mut()
                .is_some_and(|seen| seen.insert(key.clone()));
        match self.duplicates {
            _ if is_new => self.key = Some(key),
            Duplicates::Reject => return Err(duplicate(&key)),
            _ => self.skipped_depth = Some(0),
        }
        Ok(())
    }

    fn mark_escapes(&mut self, attribute: &str, text: &str) {
        if self.decoder.keeps_escapes && text.contains('\\') {
            add_attribute(&mut self.builder, attribute, "true");
        }
    }
}
