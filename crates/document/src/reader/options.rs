//! How an input is to be read: strictness, splitting, encoding, external files and limits.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::cursor::check_name;
use super::encoding::Encoding;

#[derive(Clone, Default)]
pub struct Options {
    pub mode: Mode,
    /// Makes a document of each outermost element of this name, and of nothing else. The input may
    /// then be several documents run together.
    pub split: Option<SplitName>,
    /// Overrides the XML declaration, though not a byte order mark.
    pub encoding: Option<Encoding>,
    /// If `None`, no DTD or entity outside the input is read.
    pub external_files: Option<Arc<dyn ExternalFiles>>,
    pub limits: Limits,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// A well-formed document, as the standard has it.
    #[default]
    Strict,
    /// Also accepts, with a warning, errors that leave the meaning clear: space before the XML
    /// declaration, and a declared encoding that the byte order mark or UTF-16 contradicts.
    Forgiving,
    /// An external parsed entity: any number of elements and text, and no DOCTYPE.
    Fragment,
}

/// Supplies the DTDs and entities that a document points to.
pub trait ExternalFiles: Send + Sync {
    /// `path` is a system identifier, made relative to the document if it was relative. The error
    /// is the reason, without the path.
    fn read(&self, path: &str) -> Result<Vec<u8>, String>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The size of one document or record, as UTF-8 with its entities expanded.
    pub document_bytes: u64,
    /// The memory for what must be held at once: one text node, tag or comment, or all of a
    /// document that is not read in pieces.
    pub memory_bytes: u64,
    /// About how much memory the rows and text of one piece take.
    pub piece_bytes: u64,
    /// How many elements may be open at once.
    pub depth: u64,
    /// The text that entities and attribute defaults may add to an input, beyond ten times its
    /// size.
    pub entity_bytes: u64,
    /// From this size in memory, a small update of a stored document is sent as splices.
    pub splice_bytes: u64,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            document_bytes: 2 << 30,
            memory_bytes: u64::MAX,
            piece_bytes: 4 << 20,
            depth: 100_000,
            entity_bytes: 16 << 20,
            splice_bytes: 4 << 20,
        }
    }
}

impl Limits {
    /// Storing pieces costs more than storing a document whole, so only one that would make more
    /// than this many is cut.
    const FEWEST_PIECES: u64 = 8;
    /// A whole document is copied and indexed all at once, so it gets only a share of the memory.
    const WHOLE_DOCUMENT_DIVISOR: u64 = 8;
    /// Indexing a document whole takes five to nine times its size. Beyond this, pieces pay off.
    const LARGEST_WHOLE: u64 = 160 << 20;

    /// The memory up to which a document is kept whole.
    pub fn whole_bytes(&self) -> u64 {
        let pieces = self.piece_bytes.saturating_mul(Limits::FEWEST_PIECES);
        pieces.min(self.memory_bytes / Limits::WHOLE_DOCUMENT_DIVISOR)
    }

    /// The same where no document has to pass through a log or a socket, unless small pieces are asked for.
    pub fn whole_bytes_in_one_process(&self) -> u64 {
        let share = self.memory_bytes / Limits::WHOLE_DOCUMENT_DIVISOR;
        match self.piece_bytes < Limits::default().piece_bytes {
            true => self.whole_bytes(),
            false => self.whole_bytes().max(Limits::LARGEST_WHOLE.min(share)),
        }
    }
}

/// The name of a record's element: `name` in any namespace, `prefix:name` as it is written in the
/// input, or `Q{uri}name`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SplitName {
    qualifier: Qualifier,
    local: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Qualifier {
    Any,
    Prefix(String),
    Namespace(String),
}

impl SplitName {
    pub(super) fn matches(&self, prefix: &str, namespace: &str, local: &str) -> bool {
        self.local == local
            && match &self.qualifier {
                Qualifier::Any => true,
                Qualifier::Prefix(wanted) => wanted == prefix,
                Qualifier::Namespace(wanted) => wanted == namespace,
            }
    }
}

impl FromStr for SplitName {
    type Err = String;

    fn from_str(text: &str) -> Result<SplitName, String> {
        let is_name =
            |name: &str| !name.is_empty() && !name.contains(':') && check_name(name, 0).is_ok();
        let braced = text
            .strip_prefix("Q{")
            .and_then(|rest| rest.split_once('}'));
        let (qualifier, local) = match (braced, text.split_once(':')) {
            (Some((namespace, local)), _) => (Qualifier::Namespace(namespace.to_owned()), local),
            (None, Some((prefix, local))) if is_name(prefix) => {
                (Qualifier::Prefix(prefix.to_owned()), local)
            }
            _ => (Qualifier::Any, text),
        };
        if !is_name(local) {
            return Err(format!(
                "'{text}' is not an element name: write name, prefix:name or Q{{uri}}name"
            ));
        }
        Ok(SplitName {
            qualifier,
            local: local.to_owned(),
        })
    }
}

impl fmt::Display for SplitName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.qualifier {
            Qualifier::Any => Ok(()),
            Qualifier::Prefix(prefix) => write!(out, "{prefix}:"),
            Qualifier::Namespace(namespace) => write!(out, "Q{{{namespace}}}"),
        }?;
        out.write_str(&self.local)
    }
}
