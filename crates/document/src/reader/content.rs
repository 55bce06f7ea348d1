//! What stands inside elements: tags, text, references, comments and processing instructions.
//!
//! The parser is given one piece of text after another, from the window or from an entity, and
//! builds as it scans. It never consumes part of a construct: when the text runs out, the cursor is
//! left at the construct's start. Text alone is taken as far as it goes.

use std::collections::BTreeMap;

use memchr::memchr3;

use super::cursor::{Cursor, Reference};
use super::dtd::Dtd;
use super::entities::Expansion;
use super::error::{Fault, Scan, ScanError, excerpt, refuse};
use super::namespaces::Namespaces;
use super::options::{Mode, Options};
use super::prolog::Prolog;
use super::tag::Tag;
use crate::{Builder, Piece};

/// The most distinct element names that are counted. Frequent names come early, so they are among
/// these.
const MOST_COUNTED_NAMES: usize = 1000;

/// What the parser needs from the driver.
pub(super) enum DriverRequest {
    MoreText,
    /// The reference began at `offset`.
    Expand {
        expansion: Expansion,
        offset: usize,
    },
    RecordBegins,
    RecordEnds,
}

struct OpenElement {
    name_start: usize,
    outer_bindings: usize,
}

/// What is kept from one input to the next: memory, and the names seen so far.
#[derive(Default)]
pub(super) struct ParserBuffers {
    pub builder: Builder,
    tag: Tag,
    namespaces: Namespaces,
    open: Vec<OpenElement>,
    /// The names of the open elements, end to end.
    open_names: String,
}

impl ParserBuffers {
    pub fn take_builder(&mut self) -> Builder {
        self.tag.forget_names();
        std::mem::take(&mut self.builder)
    }

    /// As [`Builder::drain`].
    pub fn drain(&mut self, piece_bytes: usize, take: impl FnMut(Piece<'_>) -> bool) -> bool {
        self.tag.forget_names();
        self.builder.drain(piece_bytes, take)
    }
}

pub(super) struct Parser<'a> {
    pub options: &'a Options,
    pub parser_buffers: &'a mut ParserBuffers,
    pub prolog: Prolog,
    pub dtd: Dtd,
    /// False between the records of a split input.
    pub is_building: bool,
    /// How many elements are open around the current record.
    record_depth: Option<usize>,
    /// A record that was an empty tag, and whose end the driver has not been told.
    record_ended: bool,
    /// How many elements were open when the current entity began. The entity cannot close those
    /// elements.
    pub entity_depth: usize,
    /// Counts of the element names skipped before the first record; `None` once a record is found.
    pub skipped_names: Option<BTreeMap<String, u64>>,
}

impl<'a> Parser<'a> {
    pub fn new(
        options: &'a Options,
        parser_buffers: &'a mut ParserBuffers,
        prolog: Prolog,
    ) -> Parser<'a> {
        parser_buffers.builder.clear();
        parser_buffers.namespaces.truncate(0);
        parser_buffers.open.clear();
        parser_buffers.open_names.clear();
        if options.split.is_none() {
            parser_buffers.builder.start_document();
        }
        Parser {
            options,
            parser_buffers,
            prolog,
            dtd: Dtd::default(),
            is_building: options.split.is_none(),
            record_depth: None,
            record_ended: false,
            entity_depth: 0,
            skipped_names: options.split.as_ref().map(|_| BTreeMap::new()),
        }
    }

    pub fn depth(&self) -> usize {
        self.parser_buffers.open.len()
    }

    /// The name of the innermost open element.
    pub fn open_name(&self) -> Option<&str> {
        let element = self.parser_buffers.open.last()?;
        Some(&self.parser_buffers.open_names[element.name_start..])
    }

    /// `is_whole` says that no more text will follow the cursor's.
    pub fn scan(
        &mut self,
        cursor: &mut Cursor,
        is_whole: bool,
    ) -> Result<DriverRequest, Box<Fault>> {
        if std::mem::take(&mut self.record_ended) {
            return Ok(DriverRequest::RecordEnds);
        }
        loop {
            let start = cursor.position;
            let is_outside = self.depth() == 0
                && (self.options.mode != Mode::Fragment || self.prolog.is_at_start());
            let scanned = match cursor.rest() {
                [] => return Ok(DriverRequest::MoreText),
                _ if is_outside => self.outside_root(cursor, is_whole),
                [b'<', b'/', ..] => self.end_tag(cursor),
                [b'<', b'!' | b'?', ..] => self.other_markup(cursor).map(|()| None),
                [b'<', ..] => self.start_tag(cursor),
                [b'&', ..] => self.reference(cursor),
                _ => self.text(cursor, is_whole).map(|()| None),
            };
            match scanned {
                Ok(None) => {}
                Ok(Some(step)) => return Ok(step),
                Err(ScanError::Fault(fault)) => return Err(fault),
                Err(ScanError::Incomplete) => {
                    cursor.position = start;
                    return Ok(DriverRequest::MoreText);
                }
            }
        }
    }

    #[inline]
    fn text(&mut self, cursor: &mut Cursor, is_whole: bool) -> Scan<()> {
        let start = cursor.position;
        let rest = cursor.rest();
        if rest[0] == b']' {
            let mut ahead = *cursor;
            match ahead.eat("]]>") {
                Ok(true) => return refuse(start, "']]>' in text must be written ']]&gt;'"),
                Err(halt) if !is_whole => return Err(halt),
                _ => {}
            }
        }
        cursor.position += memchr3(b'<', b'&', b']', &rest[1..]).map_or(rest.len(), |at| at + 1);
        self.add_text(&cursor.text[start..cursor.position]);
        Ok(())
    }

    #[inline]
    fn add_text(&mut self, text: &str) {
        if self.is_building {
            self.parser_buffers.builder.text(text);
        }
    }

    fn reference(&mut self, cursor: &mut Cursor) -> Scan<Option<DriverRequest>> {
        let offset = cursor.position;
        match cursor.reference()? {
            Reference::Character(character) => {
                self.add_text(character.encode_utf8(&mut [0; 4]));
                Ok(None)
            }
            Reference::Entity(name) => {
                let entity = self.dtd.entities.find_general(name, offset, self.options)?;
                let expansion = self.dtd.entities.open(entity, offset, self.options)?;
                Ok(Some(DriverRequest::Expand { expansion, offset }))
            }
        }
    }

    fn other_markup(&mut self, cursor: &mut Cursor) -> Scan<()> {
        if self.comment_or_instruction(cursor)? {
            return Ok(());
        }
        if !cursor.eat("<![CDATA[")? {
            return refuse(
                cursor.position,
                "'<!' here must begin a comment or a CDATA section",
            );
        }
        let text = cursor.until("]]>")?;
        self.add_text(text);
        Ok(())
    }

    /// Returns whether a comment or a processing instruction was read.
    pub fn comment_or_instruction(&mut self, cursor: &mut Cursor) -> Scan<bool> {
        if cursor.eat("<!--")? {
            let text = cursor.comment()?;
            if self.is_building {
                self.parser_buffers.builder.comment(text);
            }
        } else if cursor.eat("<?")? {
            let (target, data) = cursor.processing_instruction()?;
            if self.is_building {
                self.parser_buffers
                    .builder
                    .processing_instruction(target, data);
            }
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    #[inline]
    pub fn start_tag(&mut self, cursor: &mut Cursor) -> Scan<Option<DriverRequest>> {
        let offset = cursor.position;
        cursor.position += 1;
        let ParserBuffers {
            builder,
            tag,
            namespaces,
            open,
            open_names,
        } = &mut *self.parser_buffers;
        tag.scan(cursor, &mut self.dtd, self.options)?;
        if open.len() as u64 >= self.options.limits.depth {
            return Err(too_deep(offset, self.options).into());
        }
        let outer_bindings = namespaces.len();
        tag.bind(cursor.text, namespaces)?;
        let mut step = None;
        if self.is_building {
            tag.build(
                cursor.text,
                namespaces,
                namespaces.since(outer_bindings),
                builder,
            )?;
        } else if is_record(tag, namespaces, self.options, &mut self.skipped_names)? {
            builder.start_document();
            tag.build(cursor.text, namespaces, namespaces.in_scope(), builder)?;
            self.is_building = true;
            self.record_depth = Some(open.len());
            step = Some(DriverRequest::RecordBegins);
        }
        if tag.is_empty {
            self.record_ended = self.end_element(outer_bindings).is_some();
        } else {
            open.push(OpenElement {
                name_start: open_names.len(),
                outer_bindings,
            });
            open_names.push_str(&tag.name().text);
        }
        Ok(step)
    }

    #[inline]
    fn end_tag(&mut self, cursor: &mut Cursor) -> Scan<Option<DriverRequest>> {
        let ParserBuffers {
            open, open_names, ..
        } = &mut *self.parser_buffers;
        let (Some(element), true) = (open.last(), open.len() > self.entity_depth) else {
            return refuse(cursor.position, "this end tag has no start tag");
        };
        let OpenElement {
            name_start,
            outer_bindings,
        } = *element;
        let expected = &open_names[name_start..];
        match cursor.rest()[2..].strip_prefix(expected.as_bytes()) {
            Some([b'>', ..]) => cursor.position += expected.len() + "</>".len(),
            _ => unusual_end_tag(cursor, expected)?,
        }
        open.pop();
        open_names.truncate(name_start);
        Ok(self.end_element(outer_bindings))
    }

    #[inline]
    fn end_element(&mut self, outer_bindings: usize) -> Option<DriverRequest> {
        self.parser_buffers.namespaces.truncate(outer_bindings);
        if !self.is_building {
            return None;
        }
        self.parser_buffers.builder.end();
        if self.record_depth != Some(self.depth()) {
            return None;
        }
        self.record_depth = None;
        self.is_building = false;
        Some(DriverRequest::RecordEnds)
    }
}

fn is_record(
    tag: &Tag,
    namespaces: &Namespaces,
    options: &Options,
    skipped_names: &mut Option<BTreeMap<String, u64>>,
) -> Result<bool, Box<Fault>> {
    let (namespace, name) = (tag.resolve(namespaces)?, tag.name());
    let split = options.split.as_ref();
    if split.is_some_and(|split| split.matches(name.prefix(), namespace, name.local())) {
        *skipped_names = None;
        return Ok(true);
    }
    if let Some(counts) = skipped_names {
        if let Some(count) = counts.get_mut(&*name.text) {
            *count += 1;
        } else if counts.len() < MOST_COUNTED_NAMES {
            counts.insert(name.text.to_string(), 1);
        }
    }
    Ok(false)
}

#[cold]
fn unusual_end_tag(cursor: &mut Cursor, expected: &str) -> Scan<()> {
    let offset = cursor.position;
    cursor.position += "</".len();
    let found = cursor.name()?;
    if found != expected {
        let (found, expected) = (excerpt(found), excerpt(expected));
        return refuse(offset, format!("expected </{expected}>, found </{found}>"));
    }
    cursor.skip_space();
    cursor.expect(">")
}

#[cold]
fn too_deep(offset: usize, options: &Options) -> Box<Fault> {
    let limit = options.limits.depth;
    Fault::new(
        offset,
        format!("elements nest deeper than the limit on depth ({limit} levels)"),
    )
    .advising("--max-depth raises it")
}
