//! Which versions stored a segment's documents, and which ended them.
//!
//! A segment is built before its commit has a version, so its *births* are kept beside it. A merge
//! writes them into its result's table of documents. *Deaths* are kept in packs on disk, and are
//! read when a version is asked for that is older than the few latest deaths, which are in memory too.
//!
//! ```text
//! births = the table's latest version  (version  documents)...  (transaction  documents)...
//! pack   = (the gap from the version before  document * 2 + whether it was removed)...
//! ```

use std::collections::BTreeMap;

use roaring::RoaringBitmap;
use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

/// A pack ends with the first version that takes it past so many deaths.
const PACK_DEATHS: usize = 1024;
/// Enough for the commits that a busy segment sees while one transaction runs.
const RECENT_DEATHS: usize = 256;

pub type Groups = BTreeMap<u64, RoaringBitmap>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Births {
    /// No document has a later version in the segment's own table.
    pub latest_in_table: u64,
    /// By version.
    pub committed: Groups,
    /// By transaction. They count as dead until it commits.
    pub staged: Groups,
}

impl Births {
    pub fn latest(&self) -> u64 {
        let committed = self.committed.last_key_value().map(|(&version, _)| version);
        committed.unwrap_or(0).max(self.latest_in_table)
    }

    /// The version of each document, as far as the last that has one here, or else 0.
    pub fn by_document(&self) -> Vec<u64> {
        let last = self.committed.values().filter_map(RoaringBitmap::max).max();
        let mut versions = vec![0; last.map_or(0, |last| last as usize + 1)];
        for (&version, documents) in &self.committed {
            (documents.iter()).for_each(|document| versions[document as usize] = version);
        }
        versions
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        varint::put(&mut out, self.latest_in_table);
        for groups in [&self.committed, &self.staged] {
            varint::put_len(&mut out, groups.len());
            for (&number, documents) in groups {
                varint::put(&mut out, number);
                varint::put_len(&mut out, documents.serialized_size());
                // Writing to a vector cannot fail.
                let _ = documents.serialize_into(&mut out);
            }
        }
        out
    }

    pub fn decode(bytes: &[u8]) -> Result<Births, ReadError> {
        let input = &mut Decoder::new(bytes);
        let latest_in_table = input.u64()?;
        let mut groups = || {
            let count = input.count()?;
            let group = |_| {
                let number = input.u64()?;
                let documents = RoaringBitmap::deserialize_from(input.bytes()?);
                let malformed = |_| ReadError::damaged("a segment's versions are malformed");
                Ok((number, documents.map_err(malformed)?))
            };
            (0..count).map(group).collect::<Result<Groups, ReadError>>()
        };
        Ok(Births {
            latest_in_table,
            committed: groups()?,
            staged: groups()?,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Death {
    pub version: u64,
    pub document: u32,
    /// False if the same commit has stored another document under its URI.
    pub is_removal: bool,
}

/// All of a segment's deaths after some version.
#[derive(Default)]
pub struct RecentDeaths {
    since: u64,
    /// By ascending version.
    deaths: Vec<Death>,
}

impl RecentDeaths {
    /// For a segment whose latest death has this version.
    pub fn none_after(since: u64) -> Self {
        let deaths = Vec::new();
        Self { since, deaths }
    }

    pub fn with(&self, new: &[Death]) -> Self {
        let mut all = [&self.deaths, new].concat();
        all.sort();
        let dropped = all.len().checked_sub(RECENT_DEATHS + 1);
        let since = dropped.map_or(0, |last| all[last].version).max(self.since);
        let deaths = all[all.partition_point(|it| it.version <= since)..].to_vec();
        Self { since, deaths }
    }

    /// Gives nothing if it may lack one.
    pub fn after(&self, version: u64) -> Option<&[Death]> {
        let first = self.deaths.partition_point(|it| it.version <= version);
        (version >= self.since).then(|| &self.deaths[first..])
    }
}

/// Each pack with its latest version. No version is in two.
pub fn pack(mut deaths: Vec<Death>) -> Vec<(u64, Vec<u8>)> {
    deaths.sort_unstable();
    let (mut packs, mut count) = (Vec::<(u64, Vec<u8>)>::new(), PACK_DEATHS);
    for same in deaths.chunk_by(|one, other| one.version == other.version) {
        if count >= PACK_DEATHS {
            packs.push((0, Vec::new()));
            count = 0;
        }
        count += same.len();
        let Some((latest, bytes)) = packs.last_mut() else {
            continue;
        };
        for death in same {
            varint::put(
                bytes,
                death.version - std::mem::replace(latest, death.version),
            );
            varint::put(
                bytes,
                u64::from(death.document) << 1 | u64::from(death.is_removal),
            );
        }
    }
    packs
}

pub fn unpack(pack: &[u8]) -> impl Iterator<Item = Result<Death, ReadError>> {
    let (mut input, mut version) = (Decoder::new(pack), 0u64);
    let mut next = move |input: &mut Decoder<'_>| {
        version = version.saturating_add(input.u64()?);
        let tagged = input.u64()?;
        Ok(Death {
            version,
            document: (tagged >> 1) as u32,
            is_removal: tagged & 1 == 1,
        })
    };
    std::iter::from_fn(move || (!input.is_empty()).then(|| next(&mut input)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deaths_come_back_from_packs_that_split_no_version() {
        let death = |document: u32| Death {
            version: 1 << 50 | u64::from(document / 700),
            document,
            is_removal: document.is_multiple_of(3),
        };
        let deaths: Vec<_> = (0..3000).map(death).collect();
        let (packs, mut found) = (pack(deaths.iter().rev().copied().collect()), Vec::new());
        for (_, bytes) in &packs {
            found.extend(unpack(bytes).map(Result::unwrap));
        }
        assert_eq!(found, deaths);
        let ends: Vec<_> = packs.iter().map(|(latest, _)| latest - (1 << 50)).collect();
        assert_eq!(ends, [1, 3, 4]);
    }

    #[test]
    fn recent_deaths_are_complete_or_not_given() {
        let (mut random, mut all) = (fastrand::Rng::with_seed(1), Vec::new());
        let mut recent = RecentDeaths::default();
        for commit in 1..200 {
            // Commits reach a shard in any order, within some bounds.
            let version = commit + random.u64(..20);
            let death = |document| Death {
                version,
                document,
                is_removal: false,
            };
            let new: Vec<_> = (0..random.u32(1..9)).map(death).collect();
            recent = recent.with(&new);
            all.extend(new);
            all.sort();
            for since in 0..220 {
                let expected = &all[all.partition_point(|it| it.version <= since)..];
                let fits = expected.len() <= RECENT_DEATHS;
                assert_eq!(recent.after(since), fits.then_some(expected));
            }
        }
    }
}
