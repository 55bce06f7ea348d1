//! Segments as release 0.1 stores them.
//!
//! They are read in place: each record is translated to this format when it is asked for. They are
//! written only in a cluster that may still have a member of that release.
//!
//! ```text
//! header    = 1  word rules  limits  names  count  path...  nodes  bytes  word pages
//!             list of the blocks' first nodes  first order  least URI  greatest URI
//! path      = parent  kind  name  count  flags  pages  terms
//! documents = (sequence number  record  nodes)...
//! page      = count  (term  list)...
//! fence     = count  (first term  first ordinal)...       one for each page, if there are several
//! ranges    = for each scale: count  (key's gap  ordinal)...  then: count  unsure ordinal...
//! counts    = for each text node by rank, its number of words
//! field     = failure  (path  count  term...  ordinal for each row)...
//! ```
//!
//! A path with no pages shares its parent's values. Words have no frequencies and no positions.

mod header;
mod read;
mod record_key;
mod term_list;
mod write;

pub(crate) use read::open;
pub use record_key::{HEADER_KEY, OldKey};
pub use write::encode;

const VERSION: u32 = 1;
const REPEATS: u32 = 1;
const HAS_RANGES: u32 = 2;
const HAS_UNKNOWN: u32 = 4;
const EXCLUDES_WORDS: u32 = 8;
/// Ends the word rules of what is written here. Release 0.1 verifies a segment by comparing its
/// bytes with those of its own build, and this makes it build the segment again instead.
const TRANSLATED: &str = "/translated";
