//! Query errors: a code, a message and a span in the query, which the evaluator adds.
//!
//! An error is one pointer wide, so a `Result` costs little more than its value. It is made from
//! its code: `Code::XPTY0004.error("...")`.

mod code;

use std::fmt;
use std::ops::Range;

use tamarack_document::{QName, ReadError, TooLarge};

pub use code::Code;

/// The namespace of the standard error codes.
pub(crate) const ERR: &str = "http://www.w3.org/2005/xqt-errors";

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The source of an error. Only the query's own errors can be caught: a query that caught a failed
/// read would give a wrong answer, and one that caught its cancellation would never end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    Query,
    Storage,
    Cancelled,
    /// The host's limit on time, memory or depth.
    Limit,
}

#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    name: Name,
    message: String,
    span: Option<Range<usize>>,
    value_id: Option<usize>,
}

#[derive(Clone, Debug)]
enum Name {
    Standard(Code),
    Other(QName),
}

impl Code {
    #[cold]
    pub fn error(self, message: impl Into<String>) -> Error {
        Error::of_kind(ErrorKind::Query, Name::Standard(self), message.into())
    }
}

impl Error {
    /// An error with any name, as `fn:error` raises it or as a shard reports it.
    pub fn named(name: QName, message: impl Into<String>) -> Error {
        Error::of_kind(ErrorKind::Query, Name::Other(name), message.into())
    }

    pub fn storage(message: impl Into<String>) -> Error {
        Code::FODC0002.error(message).with_kind(ErrorKind::Storage)
    }

    pub fn cancelled(message: impl Into<String>) -> Error {
        Code::XPDY0130
            .error(message)
            .with_kind(ErrorKind::Cancelled)
    }

    pub fn limit(message: impl Into<String>) -> Error {
        Code::XPDY0130.error(message).with_kind(ErrorKind::Limit)
    }

    fn of_kind(kind: ErrorKind, name: Name, message: String) -> Error {
        Error(Box::new(Details {
            kind,
            name,
            message,
            span: None,
            value_id: None,
        }))
    }

    pub fn with_kind(mut self, kind: ErrorKind) -> Error {
        self.0.kind = kind;
        self
    }

    /// Sets the error's span, in bytes of the query, unless it has one already.
    pub fn at(mut self, span: Range<usize>) -> Error {
        self.0.span.get_or_insert(span);
        self
    }

    /// Removes the span, for an error that arose in another text than the user's query.
    pub fn without_span(mut self) -> Error {
        self.0.span = None;
        self
    }

    /// Attaches the id under which the evaluator keeps the third argument of `fn:error`. The value
    /// itself cannot travel with the error, which must be free to cross threads.
    pub fn with_value_id(mut self, value_id: usize) -> Error {
        self.0.value_id = Some(value_id);
        self
    }

    pub fn value_id(&self) -> Option<usize> {
        self.0.value_id
    }

    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    pub fn is_catchable(&self) -> bool {
        self.0.kind == ErrorKind::Query
    }

    /// Whether this is a query's error with that code.
    pub fn is(&self, code: Code) -> bool {
        self.is_catchable() && matches!(self.0.name, Name::Standard(own) if own == code)
    }

    pub fn code(&self) -> QName {
        match &self.0.name {
            Name::Standard(code) => QName::new("err", ERR, &format!("{code:?}")),
            Name::Other(name) => name.clone(),
        }
    }

    /// The code as people write it: `XPTY0004` for a standard one, `Q{uri}local` for any other.
    pub fn code_text(&self) -> String {
        let code = self.code();
        match code.namespace() {
            ERR => code.local().to_owned(),
            uri => format!("Q{{{uri}}}{}", code.local()),
        }
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub fn span(&self) -> Option<Range<usize>> {
        self.0.span.clone()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.code_text(), self.0.message)
    }
}

impl std::error::Error for Error {}

impl From<ReadError> for Error {
    #[cold]
    fn from(error: ReadError) -> Error {
        Error::storage(error.to_string())
    }
}

impl From<TooLarge> for Error {
    #[cold]
    fn from(error: TooLarge) -> Error {
        Error::limit(error.to_string())
    }
}

/// Quotes a piece of the user's data for a message, cut short if it is long.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("\"{}...\"", &text[..end]),
        None => format!("\"{text}\""),
    }
}
