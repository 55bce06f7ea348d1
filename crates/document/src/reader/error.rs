//! Why an input was refused.
//!
//! Scanners report a [`ScanError`] with an offset into the text they were given. Only the driver
//! knows where that text lies in the input, so it alone makes a [`XmlError`] with a line and a
//! column, and well-formed input never pays for counting them.

use std::fmt;

/// An input that is not well-formed XML, cannot be decoded, or passes a limit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct XmlError {
    /// Counted from 1.
    pub line: u64,
    /// In characters, counted from 1.
    pub column: u64,
    pub cause: String,
    /// What someone at the command line can do about it.
    pub advice: Option<String>,
}

impl XmlError {
    /// The cause and the advice, without the place.
    pub fn explanation(&self) -> String {
        match &self.advice {
            Some(advice) => format!("{}; {advice}", self.cause),
            None => self.cause.clone(),
        }
    }
}

impl fmt::Display for XmlError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (line, column) = (self.line, self.column);
        write!(
            formatter,
            "line {line}, column {column}: {}",
            self.explanation()
        )
    }
}

impl std::error::Error for XmlError {}

/// A cause for refusal at a byte offset of the text being scanned.
#[derive(Debug)]
pub(super) struct Fault {
    pub offset: usize,
    pub cause: String,
    pub advice: Option<String>,
}

impl Fault {
    #[cold]
    pub fn new(offset: usize, cause: impl Into<String>) -> Box<Fault> {
        Box::new(Fault {
            offset,
            cause: cause.into(),
            advice: None,
        })
    }

    pub fn advising(mut self: Box<Fault>, advice: impl Into<String>) -> Box<Fault> {
        self.advice = Some(advice.into());
        self
    }

    /// Moves a fault in an entity's text to the offset of the reference to that entity.
    pub fn within(mut self: Box<Fault>, entity: &str, reference_offset: usize) -> Box<Fault> {
        self.cause = format!("{} (in {entity})", self.cause);
        self.offset = reference_offset;
        self
    }
}

/// Why a scanner stopped before the end of a construct.
#[derive(Debug)]
pub(super) enum ScanError {
    /// The text ran out. With more text, the construct can be scanned again from its start.
    Incomplete,
    Fault(Box<Fault>),
}

impl ScanError {
    /// For text that cannot grow, where running out is a fault too.
    pub fn in_whole_text(self, offset: usize, construct: &str) -> Box<Fault> {
        match self {
            ScanError::Incomplete => Fault::new(offset, format!("{construct} is not closed")),
            ScanError::Fault(fault) => fault,
        }
    }
}

impl From<Box<Fault>> for ScanError {
    fn from(fault: Box<Fault>) -> ScanError {
        ScanError::Fault(fault)
    }
}

pub(super) type Scan<T> = Result<T, ScanError>;

#[cold]
pub(super) fn refuse<T>(offset: usize, cause: impl Into<String>) -> Scan<T> {
    Err(ScanError::Fault(Fault::new(offset, cause)))
}

/// Shortens text from the input, so that a message stays readable whatever the input holds.
pub(super) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
