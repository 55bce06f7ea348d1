//! Reading XML 1.0 with namespaces, as a stream, into a [`Builder`].
//!
//! ```text
//! bytes ─ window ─► clean UTF-8 ─ driver ─► prolog, content ─► tag ─► builder
//!         encoding                entities  doctype, dtd       symbols, namespaces
//! ```
//!
//! Every well-formedness constraint is checked, and nothing is validated. Memory is that of the
//! largest document or record, or of a few pieces of it. No function recurses, and nothing is
//! allocated for a node.
//!
//! `prolog` and `content` use each other because they are two states of one parser, which leaves
//! the prolog at the root's start tag and returns to it after the root's end tag.

mod characters;
mod content;
mod cursor;
mod declaration;
mod diagnosis;
mod doctype;
mod driver;
mod dtd;
mod encoding;
mod entities;
mod error;
mod namespaces;
mod options;
mod prolog;
mod symbols;
mod tag;
mod window;

use std::io::BufRead;
use std::sync::Arc;

pub use characters::{is_public_identifier_character, is_xml_character};
pub use encoding::Encoding;
pub use error::XmlError;
pub use options::{ExternalFiles, Limits, Mode, Options, SplitName};

use crate::{Builder, Node, Piece};
use content::ParserBuffers;
use driver::Driver;
use window::{Buffers, Window};

/// What the reader is to do after it has emitted a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Continue,
    /// Continue with a new table of names. Until this is asked for, a name keeps its number from
    /// one document and one input to the next, and the table only grows.
    ForgetNames,
    /// Leave the rest of the input unread.
    Stop,
}

/// What [`Reader::read_in_pieces`] emits.
pub enum Part<'reader> {
    /// A whole document, from its document node on.
    Document(&'reader Builder),
    /// The next rows of a large document. The reader then begins a new table of names.
    Piece(Piece<'reader>),
    /// The pieces since the last document are all of one.
    EndOfPieces,
}

#[derive(Debug, Default)]
pub struct Summary {
    pub documents: u64,
    /// Tolerated errors, and suspicions such as a wrongly declared encoding.
    pub warnings: Vec<String>,
    /// If the split name matched nothing: the commonest element names, with their counts.
    pub frequent_names: Vec<(String, u64)>,
}

/// Reads one input after another, keeping its buffers and what it knows of names.
#[derive(Default)]
pub struct Reader {
    buffers: Buffers,
    parser_buffers: ParserBuffers,
}

impl Reader {
    pub fn new() -> Reader {
        Reader::default()
    }

    /// Calls `on_document` with the whole input, or with each record as soon as it ends. The
    /// builder then holds that one document, complete, from its document node on.
    ///
    /// An input in memory is passed as `&[u8]`.
    pub fn read(
        &mut self,
        input: impl BufRead,
        options: &Options,
        mut on_document: impl FnMut(&Builder) -> Flow,
    ) -> Result<Summary, XmlError> {
        self.read_in_pieces(input, options, u64::MAX, |part| match part {
            Part::Document(document) => on_document(document),
            Part::Piece(_) | Part::EndOfPieces => unreachable!("no document takes that much"),
        })
    }

    /// As [`Self::read`], but a document that takes more than `whole_bytes` of memory is emitted in
    /// pieces while it is read. After an error, the pieces that have no end yet get none.
    pub fn read_in_pieces(
        &mut self,
        mut input: impl BufRead,
        options: &Options,
        whole_bytes: u64,
        mut on_part: impl FnMut(Part<'_>) -> Flow,
    ) -> Result<Summary, XmlError> {
        Driver::open(
            &mut input,
            &mut self.buffers,
            &mut self.parser_buffers,
            options,
        )?
        .read(whole_bytes, &mut on_part)
    }

    /// Reads the DOCTYPE only to have [`Options::external_files`] asked for each file that reading
    /// the input could need. Errors in the input are ignored here, and reported when the input is
    /// read.
    pub fn request_external_files(&mut self, mut input: impl BufRead, options: &Options) {
        if let Ok(driver) = Driver::open(
            &mut input,
            &mut self.buffers,
            &mut self.parser_buffers,
            options,
        ) {
            driver.request_external_files();
        }
    }
}

/// Reads an input as a tree of its own, and returns the document node. With a split name, that is
/// the first record.
pub fn read_tree(
    input: impl BufRead,
    options: &Options,
    base_uri: Option<Arc<str>>,
    document_uri: Option<Arc<str>>,
) -> Result<Node, XmlError> {
    let mut reader = Reader::new();
    reader.read(input, options, |_| Flow::Stop)?;
    let tree = reader
        .parser_buffers
        .take_builder()
        .finish_at(base_uri, document_uri);
    tree.map_err(|too_large| XmlError {
        line: 1,
        column: 1,
        cause: too_large.to_string(),
        advice: None,
    })
}

/// Reads text that is decoded already, whatever encoding it declares, as `fn:parse-xml` and
/// `fn:parse-xml-fragment` do.
pub fn parse(text: &str, mode: Mode, base_uri: Option<Arc<str>>) -> Result<Node, XmlError> {
    let options = Options {
        mode,
        encoding: Some(Encoding::UTF_8),
        ..Options::default()
    };
    read_tree(text.as_bytes(), &options, base_uri, None)
}

/// Decodes a text file that is not XML, such as a query: UTF-8 or UTF-16, with or without a byte
/// order mark. Line ends become line feeds.
pub fn decode_text(mut bytes: &[u8]) -> Result<String, XmlError> {
    let mut buffers = Buffers::default();
    let mut window = Window::open(&mut bytes, &mut buffers, None)?;
    window.read_to_end().map_err(|error| XmlError {
        advice: None,
        ..error
    })?;
    Ok(window.text().to_owned())
}

/// As [`decode_text`]. No error quotes the contents, which may be secret.
pub fn read_text_file(path: &std::path::Path) -> std::io::Result<String> {
    decode_text(&std::fs::read(path)?).map_err(|error| {
        let line = error.line;
        std::io::Error::other(format!("line {line} is not text in UTF-8 or UTF-16"))
    })
}
