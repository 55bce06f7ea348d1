//! Feeding the parser: from the window, or from the entities being expanded.
//!
//! The driver also measures each document against the limit on size, emits finished records and
//! pieces, and gives a fault its line and column.

use std::io::BufRead;

use super::content::{DriverRequest, Parser, ParserBuffers};
use super::cursor::Cursor;
use super::diagnosis::diagnose;
use super::entities::Expansion;
use super::error::{Fault, XmlError, excerpt};
use super::options::{Mode, Options};
use super::prolog::Prolog;
use super::window::{Buffers, Window};
use super::{Flow, Part, Summary};

const FREQUENT_NAMES_SHOWN: usize = 8;

type OnPart<'a> = &'a mut dyn FnMut(Part<'_>) -> Flow;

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

    pub fn read(mut self, whole_bytes: u64, on_part: OnPart<'_>) -> Result<Summary, XmlError> {
        if let Err(fault) = self.run(whole_bytes, on_part) {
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

    fn run(&mut self, whole_bytes: u64, on_part: OnPart<'_>) -> Result<(), Box<Fault>> {
        while let Some(has_record) = self.step()? {
            let flow = if has_record {
                self.emit_document(whole_bytes, on_part)?
            } else if self.held_bytes() > whole_bytes {
                self.emit_pieces(on_part)?
            } else {
                Flow::Continue
            };
            if flow == Flow::Stop {
                return Ok(());
            }
        }
        self.check_end()?;
        if self.parser.options.split.is_none() {
            self.emit_document(whole_bytes, on_part)?;
        }
        Ok(())
    }

    fn held_bytes(&self) -> u64 {
        self.parser.parser_buffers.builder.rows().bytes_in_memory() as u64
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
        let unscanned_bytes = (position - self.position) as u64;
        if is_held && unscanned_bytes.max(self.held_bytes()) > limit {
            let cause = format!(
                "what must be held of the document at once takes more than the {} MiB of memory \
                 that there are for that",
                limit >> 20
            );
            return Err(Fault::new(self.position, cause).advising(
                "a text node, tag or comment is always held whole, and more memory raises the limit",
            ));
        }
        Ok(())
    }

    fn check_tree_size(&self) -> Result<(), Box<Fault>> {
        let builder = &self.parser.parser_buffers.builder;
        builder.check_size().map_err(|too_large| {
            Fault::new(self.position, too_large.to_string())
                .advising("--split loads each record as a document")
        })
    }

    fn emit_pieces(&mut self, on_part: OnPart<'_>) -> Result<Flow, Box<Fault>> {
        self.check_tree_size()?;
        let piece_bytes = self.parser.options.limits.piece_bytes as usize;
        let buffers = &mut self.parser.parser_buffers;
        let goes_on = buffers.builder.complete_rows() == 0
            || buffers.drain(piece_bytes, |it| on_part(Part::Piece(it)) != Flow::Stop);
        Ok(if goes_on { Flow::Continue } else { Flow::Stop })
    }

    fn emit_document(&mut self, whole_bytes: u64, on_part: OnPart<'_>) -> Result<Flow, Box<Fault>> {
        self.check_size(self.position)?;
        self.check_tree_size()?;
        let is_large = self.held_bytes() > whole_bytes;
        let builder = &mut self.parser.parser_buffers.builder;
        builder.end();
        let flow = if !is_large && !builder.is_drained() {
            on_part(Part::Document(builder))
        } else if self.emit_pieces(on_part)? == Flow::Stop {
            return Ok(Flow::Stop);
        } else {
            on_part(Part::EndOfPieces)
        };
        self.documents += 1;
        match flow {
            Flow::Continue => self.parser.parser_buffers.builder.clear(),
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
