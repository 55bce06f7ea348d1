//! What stands outside the root element: the declaration, the DOCTYPE, and the next document.

use super::content::{DriverRequest, Parser};
use super::cursor::{Cursor, MISPLACED_DECLARATION};
use super::declaration::{DeclarationKind, at_declaration, scan_declaration};
use super::doctype::scan_doctype;
use super::encoding::{Detected, Encoding, unknown_encoding};
use super::error::{Fault, Scan, ScanError, excerpt, refuse};
use super::options::Mode;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Phase {
    Start,
    AfterLeadingSpace,
    BeforeDoctype,
    AfterDoctype,
    FromRootOn,
}

pub(super) struct Prolog {
    phase: Phase,
    detected: Detected,
    standalone: bool,
    pub warnings: Vec<String>,
}

impl Prolog {
    pub fn new(detected: Detected) -> Prolog {
        Prolog {
            phase: Phase::Start,
            detected,
            standalone: false,
            warnings: Vec::new(),
        }
    }

    pub fn is_at_start(&self) -> bool {
        self.phase == Phase::Start
    }

    pub fn has_root(&self) -> bool {
        self.phase == Phase::FromRootOn
    }

    fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}

impl Parser<'_> {
    /// Scans one construct while no element is open.
    pub fn outside_root(
        &mut self,
        cursor: &mut Cursor,
        is_whole: bool,
    ) -> Scan<Option<DriverRequest>> {
        let offset = cursor.position;
        let is_declaration = match at_declaration(*cursor) {
            Err(ScanError::Incomplete) if is_whole => false,
            is_declaration => is_declaration?,
        };
        if self.options.mode == Mode::Fragment {
            if is_declaration {
                scan_declaration(cursor, DeclarationKind::Text)?;
            }
            self.prolog.phase = Phase::FromRootOn;
            return Ok(None);
        }
        let mut reached = Phase::BeforeDoctype;
        let mut step = None;
        if cursor.skip_space() {
            reached = Phase::AfterLeadingSpace;
        } else if self.prolog.has_root() && cursor.eat("\u{FEFF}")? {
            self.begin_next_document(offset)?;
            reached = Phase::Start;
        } else if is_declaration {
            self.declaration(cursor)?;
        } else if cursor.eat("<!DOCTYPE")? {
            self.doctype(cursor, offset)?;
            reached = Phase::AfterDoctype;
        } else if !self.comment_or_instruction(cursor)? {
            step = self.root(cursor)?;
            reached = Phase::FromRootOn;
        }
        if reached > self.prolog.phase {
            self.prolog.phase = reached;
        }
        Ok(step)
    }

    fn root(&mut self, cursor: &mut Cursor) -> Scan<Option<DriverRequest>> {
        let side = if self.prolog.has_root() {
            "after"
        } else {
            "before"
        };
        match cursor.rest() {
            [b'<'] => Err(ScanError::Incomplete),
            [b'<', b'/', ..] => refuse(cursor.position, "this end tag has no start tag"),
            [b'<', b'!', ..] => refuse(
                cursor.position,
                "'<!' here must begin a comment or a DOCTYPE",
            ),
            [b'<', ..] => {
                if self.prolog.has_root() && self.options.split.is_none() {
                    return Err(run_together(cursor.position).into());
                }
                self.start_tag(cursor)
            }
            _ => refuse(
                cursor.position,
                format!("text cannot stand {side} the root element"),
            ),
        }
    }

    fn begin_next_document(&mut self, offset: usize) -> Result<(), Box<Fault>> {
        if self.options.split.is_none() {
            return Err(run_together(offset));
        }
        self.dtd.forget_declarations();
        self.prolog.phase = Phase::Start;
        self.prolog.standalone = false;
        // Only the first document's bytes were looked at.
        self.prolog.detected.is_certain = false;
        Ok(())
    }

    fn doctype(&mut self, cursor: &mut Cursor, offset: usize) -> Scan<()> {
        if self.prolog.has_root() {
            self.begin_next_document(offset)?;
        }
        if self.prolog.phase == Phase::AfterDoctype {
            return refuse(offset, "a document can have only one DOCTYPE");
        }
        scan_doctype(cursor, &mut self.dtd, self.prolog.standalone, self.options)?;
        if let (Some(unread), Some(_)) = (&self.dtd.entities.unread, &self.options.external_files) {
            self.prolog.warn(unread.clone());
        }
        Ok(())
    }

    fn declaration(&mut self, cursor: &mut Cursor) -> Scan<()> {
        let offset = cursor.position;
        match self.prolog.phase {
            Phase::Start => {}
            Phase::FromRootOn => self.begin_next_document(offset)?,
            Phase::AfterLeadingSpace if self.options.mode == Mode::Forgiving => {
                self.prolog
                    .warn("blank space before the XML declaration was skipped".to_owned());
            }
            _ => return refuse(offset, MISPLACED_DECLARATION),
        }
        let declaration = scan_declaration(cursor, DeclarationKind::Document)?;
        self.prolog.standalone = declaration.standalone;
        match declaration.encoding {
            Some(label) if self.options.encoding.is_none() => {
                Ok(self.check_encoding(label, offset)?)
            }
            _ => Ok(()),
        }
    }

    fn check_encoding(&mut self, label: &str, offset: usize) -> Result<(), Box<Fault>> {
        let Detected {
            encoding,
            is_certain,
            ..
        } = self.prolog.detected;
        let declared = Encoding::for_label(label).ok_or_else(|| unknown_encoding(offset, label))?;
        if declared.describes(encoding) {
            return Ok(());
        }
        let (label, actual) = (excerpt(label), encoding.name());
        let cause = format!("the declaration says {label}, but the input begins in {actual}");
        if is_certain && self.options.mode == Mode::Forgiving {
            self.prolog.warn(format!("{cause}, and was read so"));
            return Ok(());
        }
        Err(Fault::new(offset, cause).advising("name the real encoding with --encoding"))
    }
}

fn run_together(offset: usize) -> Box<Fault> {
    Fault::new(offset, "a second document or root element begins here").advising(
        "to load documents that are run together, pass --split with the name of their root element",
    )
}
