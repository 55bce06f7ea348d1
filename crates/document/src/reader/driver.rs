//! Feeding the parser: from the window, or from the entities being expanded.
//!
//! The driver also measures each document against the limit on size, emits finished records, and
//! gives a fault its line and column.

use std::io::BufRead;

use super::content::{DriverRequest, Parser, ParserBuffers};
use super::cursor::Cursor;
use super::diagnosis::diagnose;
use super::entities::Expansion;
use super::error::{Fault, XmlError, excerpt};
use super::options::{Mode, Options};
use super::prolog::Prolog;
use super::window::{Buffers, Window};
use super::{Flow, Summary};
use crate::Builder;

const FREQUENT_NAMES_SHOWN: usize = 8;

struct OpenEntity {
    expansion: Expansion,
    /// The parser's `entity_depth` outside this entity.
    outer_depth: usize,
}

pub(super) struct Driver<'a> {
    window: Window<'a>,
    parser: Parser<'a>,
    position: usize,
    entities: Vec<OpenEntity>,
    /// Where in the window the outermost open entity was referred to.
    reference_offset: usize,
    /// How much text had been read and expanded when the current document began.
    document_start: u64,
    documents: u64,
}

impl<'a> Driver<'a> {
    pub fn open(
        input: &'a mut dyn BufRead,
        buffers: &'a mut Buffers,
        parser_buffers: &'a mut ParserBuffers,
        options: &'a Options,
    ) -> Result<Driver<'a>, XmlError> {
        let window = Window::open(input, buffers, options.encoding)?;
        let parser = Parser::new(options, parser_buffers, Prolog::new(window.detected));
        Ok(Driver {
            window,
            parser,
            position: 0,
            entities: Vec::new(),
            reference_offset: 0,
            document_start: 0,
            documents: 0,
        })
    }

    pub fn read(
        mut self,
        on_document: &mut dyn FnMut(&Builder) -> Flow,
    ) -> Result<Summary, XmlError> {
        if let Err(fault) = self.run(on_document) {
            return Err(self.locate(fault));
        }
        let mut warnings = self.parser.prolog.warnings;
        if self.parser.options.encoding.is_none() {
            warnings.extend(self.window.encoding_warning);
        }
        let mut frequent_names: Vec<_> = self.parser.skipped_names.into_iter().flatten().collect();
        frequent_names.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        frequent_names.truncate(FREQUENT_NAMES_SHOWN);
        Ok(Summary {
            documents: self.documents,
            warnings,
            frequent_names,
        })
    }

    /// Reads at least to the root element, and asks for every file that the DOCTYPE leads to.
    pub fn request_external_files(mut self) {
        while !self.parser.prolog.has_root() && matches!(self.step(), Ok(Some(_))) {}
        self.parser
            .dtd
            .entities
            .request_general_files(self.parser.options);
    }

    fn run(&mut self, on_document: &mut dyn FnMut(&Builder) -> Flow) -> Result<(), Box<Fault>> {
        while let Some(has_record) = self.step()? {
            if has_record && self.emit_document(on_document)? == Flow::Stop {
                return Ok(());
            }
        }
        self.check_end()?;
        if self.parser.options.split.is_none() {
            self.emit_document(on_document)?;
        }
        Ok(())
    }

    /// Does what the parser needs next, and says whether that completed a record. Returns `None` at
    /// the end of the input.
    fn step(&mut self) -> Result<Option<bool>, Box<Fault>> {
        let (text, position, is_whole) = match self.entities.last_mut() {
            Some(OpenEntity { expansion, .. }) => (&*expansion.text, &mut expansion.position, true),
            None => (
                self.window.text(),
                &mut self.position,
                self.window.is_final(),
            ),
        };
        let mut cursor = Cursor::new(text, *position);
        let step = self.parser.scan(&mut cursor, is_whole)?;
        *position = cursor.position;
        match step {
            DriverRequest::RecordBegins => self.document_start = self.bytes_through(self.position),
            DriverRequest::RecordEnds => return Ok(Some(true)),
            DriverRequest::Expand { expansion, offset } => {
                if self.entities.is_empty() {
                    self.reference_offset = offset;
                }
                let depth = self.parser.depth();
                let outer_depth = std::mem::replace(&mut self.parser.entity_depth, depth);
                self.entities.push(OpenEntity {
                    expansion,
                    outer_depth,
                });
                self.check_size(self.position)?;
            }
            DriverRequest::MoreText if !self.entities.is_empty() => self.close_entity()?,
            DriverRequest::MoreText if is_whole => return Ok(None),
            DriverRequest::MoreText => {
                if !self.parser.is_building {
                    // Between records, only the construct being read is held in memory.
                    self.document_start = self.bytes_through(self.position);
                }
                self.check_size(self.window.text().len())?;
                self.position = self.window.advance(self.position)?;
                let read = self.window.discarded_bytes + self.window.text().len() as u64;
                self.parser.dtd.entities.input_bytes = read;
            }
        }
        Ok(Some(false))
    }

    fn close_entity(&mut self) -> Result<(), Box<Fault>> {
        let Some(OpenEntity {
            expansion,
            outer_depth,
        }) = self.entities.last()
        else {
            return Ok(());
        };
        if let Some(construct) = self.unfinished(&expansion.text[expansion.position..]) {
            let cause = format!("the entity ends inside {construct}");
            return Err(Fault::new(expansion.position, cause));
        }
        self.parser.dtd.entities.close(expansion);
        self.parser.entity_depth = *outer_depth;
        self.entities.pop();
        Ok(())
    }

    /// Names what is left open at the end of a text, of which `rest` could not be scanned.
    fn unfinished(&self, rest: &str) -> Option<String> {
        let constructs = [
            ("<!--", "this comment"),
            ("<![", "this CDATA section"),
            ("<!D", "this DOCTYPE"),
            ("<?", "this declaration or processing instruction"),
            ("<", "this tag"),
            ("&", "this reference"),
        ];
        if let Some((_, construct)) = constructs.iter().find(|(start, _)| rest.starts_with(start)) {
            return Some((*construct).to_owned());
        }
        let name = self
            .parser
            .open_name()
            .filter(|_| self.parser.depth() > self.parser.entity_depth);
        name.map(|name| format!("the element <{}>", excerpt(name)))
    }

    fn check_end(&self) -> Result<(), Box<Fault>> {
        let cause = if let Some(construct) = self.unfinished(&self.window.text()[self.position..]) {
            format!("the input ends inside {construct}")
        } else if self.parser.prolog.has_root() || self.parser.options.mode == Mode::Fragment {
            return Ok(());
        } else if self.window.discarded_bytes == 0 && self.window.text().trim_ascii().is_empty() {
            "the input is empty".to_owned()
        } else {
            "the input has no root element".to_owned()
        };
        Err(Fault::new(self.position, cause))
    }

    fn bytes_through(&self, position: usize) -> u64 {
        self.window.discarded_bytes + position as u64 + self.parser.dtd.entities.expanded_bytes
    }

    fn check_size(&mut self, position: usize) -> Result<(), Box<Fault>> {
        let limit = self.parser.options.limits.document_bytes;
        let size = self.bytes_through(position) - self.document_start;
        let is_held = self.parser.is_building || self.entities.is_empty();
        if is_held && size > limit {
            let cause = format!("the document passes the limit on document size ({limit} bytes)");
            return Err(Fault::new(self.position, cause).advising(
                "--split loads each record as a document, and --max-document-size raises the limit",
            ));
        }
        let limit = self.parser.options.limits.memory_bytes;
        let tree_bytes = self.parser.parser_buffers.builder.rows().bytes_in_memory() as u64;
        if is_held && size.max(tree_bytes) > limit {
            let cause = format!(
                "the document takes more than the {} MiB of memory that there are for reading one",
                limit >> 20
            );
            return Err(Fault::new(self.position, cause).advising(
                "--split loads each record as a document, and more memory raises the limit",
            ));
        }
        Ok(())
    }

    fn emit_document(
        &mut self,
        on_document: &mut dyn FnMut(&Builder) -> Flow,
    ) -> Result<Flow, Box<Fault>> {
        self.check_size(self.position)?;
        let builder = &mut self.parser.parser_buffers.builder;
        builder.check_size().map_err(|too_large| {
            Fault::new(self.position, too_large.to_string())
                .advising("--split loads each record as a document")
        })?;
        builder.end();
        self.documents += 1;
        let flow = on_document(builder);
        match flow {
            Flow::Continue => builder.clear(),
            Flow::ForgetNames => drop(self.parser.parser_buffers.take_builder()),
            Flow::Stop => {}
        }
        Ok(flow)
    }

    fn locate(&self, mut fault: Box<Fault>) -> XmlError {
        if let Some(OpenEntity { expansion, .. }) = self.entities.last() {
            let entity = self.parser.dtd.entities.describe(expansion, fault.offset);
            fault = fault.within(&entity, self.reference_offset);
        }
        diagnose(self.window.locate(*fault), self.window.head())
    }
}
