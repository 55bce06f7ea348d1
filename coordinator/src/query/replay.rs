//! Running a query again after some of its answer has gone to the client.
//!
//! Another replica has another snapshot, so a query cannot carry on where it was. It starts over,
//! and the responses that the client has are made again and held back. If they come out the same,
//! what the client gets in all is exactly the answer of the second run.

use tamarack_xquery::{Error, Result};
use xxhash_rust::xxh3::xxh3_64;

#[derive(Default)]
pub struct Replay {
    /// The hash of each response that the client has.
    sent: Vec<u64>,
    /// How many of them this run has made.
    made: usize,
}

impl Replay {
    pub fn rewind(&mut self) {
        self.made = 0;
    }

    /// Says whether the next response is to be sent.
    pub fn is_new(&mut self, response: &[u8]) -> Result<bool> {
        let (hash, is_new) = (xxh3_64(response), self.has_caught_up());
        if is_new {
            self.sent.push(hash);
        } else if self.sent[self.made] != hash {
            return Err(Error::cancelled("the answer has changed"));
        }
        self.made += 1;
        Ok(is_new)
    }

    pub fn has_caught_up(&self) -> bool {
        self.made == self.sent.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_run_goes_on_only_if_it_begins_as_the_first() {
        let mut replay = Replay::default();
        assert!(replay.is_new(b"a").unwrap() && replay.is_new(b"b").unwrap());
        replay.rewind();
        let again = [b"a", b"b", b"c"].map(|response| replay.is_new(response).unwrap());
        assert_eq!(again, [false, false, true]);
        replay.rewind();
        assert!(!replay.is_new(b"a").unwrap());
        assert!(replay.is_new(b"x").is_err());
        assert!(!replay.has_caught_up());
    }
}
