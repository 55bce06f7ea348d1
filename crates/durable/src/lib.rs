//! Files that outlast a crash, and the checks that find one damaged, missing or stale.
//!
//! It knows nothing of what the files hold, or of the network.

pub mod files;
pub mod integrity;
mod watermarks;

pub use watermarks::{Watermark, Watermarks, WriteCount};
