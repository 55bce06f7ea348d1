//! A shard's past: the snapshot of a version, and those of what has changed between two.
//!
//! A snapshot of the past has the same segments as the present, and other dead documents.

use std::ops::Range;
use std::sync::Arc;

use roaring::RoaringBitmap;
use tamarack_proto::versions::FIRST_VERSION;

use crate::contents::Contents;
use crate::effects;
use crate::error::{NodeError, Result};
use crate::lifetimes::{self, Death};
use crate::snapshot::{LiveSegment, Snapshot};

impl LiveSegment {
    /// The version that stored a document.
    pub fn version_of(&self, document: u32) -> Result<u64> {
        let mut committed = self.births.committed.iter();
        if let Some((&version, _)) = committed.find(|(_, it)| it.contains(document)) {
            return Ok(version);
        } else if self.births.latest_in_table == 0 {
            return Ok(FIRST_VERSION);
        }
        let (version, _) = self.stored.index.documents().version_from(document)?;
        Ok(version.max(FIRST_VERSION))
    }

    /// Visits runs of documents that one version after `since` has stored.
    pub fn each_birth_after(
        &self,
        since: u64,
        mut visit: impl FnMut(u64, Range<u32>) -> Result<()>,
    ) -> Result<()> {
        let (births, count) = (&self.births, self.stored.index.document_count());
        if !births.committed.is_empty() {
            for (&version, documents) in births.committed.range(since.saturating_add(1)..) {
                let mut documents = documents.iter();
                while let Some(run) = documents.next_range() {
                    visit(version, *run.start()..run.end() + 1)?;
                }
            }
        } else if births.latest_in_table.max(FIRST_VERSION) > since {
            let (mut table, mut start) = (self.stored.index.documents(), 0);
            while start < count {
                let (version, end) = table.version_from(start)?;
                if version.max(FIRST_VERSION) > since {
                    visit(version.max(FIRST_VERSION), start..end)?;
                }
                start = end;
            }
        }
        Ok(())
    }

    fn born_after(&self, since: u64) -> Result<RoaringBitmap> {
        let mut born = RoaringBitmap::new();
        self.each_birth_after(since, |_, run| {
            born.insert_range(run);
            Ok(())
        })?;
        Ok(born)
    }

    /// In no order. The store may have deaths by now that are later than the snapshot.
    pub fn each_death_after(
        &self,
        since: u64,
        mut visit: impl FnMut(Death) -> Result<()>,
    ) -> Result<()> {
        if self.latest_death <= since {
            return Ok(());
        } else if let Some(recent) = self.recent_deaths.after(since) {
            return recent.iter().copied().try_for_each(visit);
        }
        for pack in self.stored.store.packs_of_deaths(self.stored.id, since)? {
            for death in lifetimes::unpack(&pack) {
                let death = death?;
                if death.version > since {
                    visit(death)?;
                }
            }
        }
        Ok(())
    }

    /// Those of its dead documents.
    pub fn deaths_after(&self, since: u64) -> Result<Vec<Death>> {
        let mut deaths = Vec::new();
        self.each_death_after(since, |death| {
            deaths.extend(self.dead.contains(death.document).then_some(death));
            Ok(())
        })?;
        Ok(deaths)
    }

    fn is_unchanged_since(&self, version: u64) -> bool {
        version
            >= FIRST_VERSION
                .max(self.births.latest())
                .max(self.latest_death)
    }

    fn all_but(&self, documents: &RoaringBitmap) -> RoaringBitmap {
        let mut all = RoaringBitmap::new();
        all.insert_range(0..self.stored.index.document_count());
        all - documents
    }

    /// The segment with just these documents alive.
    pub fn with_only(&self, documents: &RoaringBitmap) -> LiveSegment {
        self.with_dead(self.all_but(documents))
    }

    fn with_dead(&self, dead: RoaringBitmap) -> LiveSegment {
        LiveSegment {
            dead: Arc::new(dead),
            ..self.clone()
        }
    }
}

/// Reads the past of a shard's contents.
pub struct Past<'contents> {
    pub contents: &'contents Contents,
    /// What has died up to this version counts as forgotten, though it may still be there.
    pub horizon: u64,
}

impl Past<'_> {
    fn check(&self, version: u64) -> Result<()> {
        match version < self.contents.floor {
            true => Err(NodeError::NoHistory(version)),
            false => Ok(()),
        }
    }

    fn died_after(&self, live: &LiveSegment, version: u64) -> Result<RoaringBitmap> {
        let deaths = live.deaths_after(version)?;
        if deaths.iter().any(|death| death.version <= self.horizon) {
            return Err(NodeError::NoHistory(version));
        }
        Ok(deaths.iter().map(|death| death.document).collect())
    }

    fn segment_at(&self, live: &LiveSegment, version: u64) -> Result<LiveSegment> {
        if live.is_unchanged_since(version) {
            return Ok(live.clone());
        }
        let dead = &*live.dead - self.died_after(live, version)?;
        Ok(live.with_dead(dead | live.born_after(version)?))
    }

    fn snapshot_of(
        &self,
        mut view: impl FnMut(&LiveSegment) -> Result<Option<LiveSegment>>,
    ) -> Result<Arc<Snapshot>> {
        let mut segments = Vec::new();
        for live in &self.contents.segments {
            segments.extend(view(live)?.filter(|it| it.live_documents() > 0));
        }
        Ok(Arc::new(Snapshot { segments }))
    }

    pub fn at(&self, version: u64) -> Result<Arc<Snapshot>> {
        if version >= self.contents.ledger.latest {
            return Ok(Arc::clone(&self.contents.current));
        }
        self.check(version)?;
        self.snapshot_of(|live| self.segment_at(live, version).map(Some))
    }

    /// As of a version, with the changes that a transaction has prepared.
    pub fn outcome(&self, version: u64, transaction: Option<&u64>) -> Result<Arc<Snapshot>> {
        let Some(open) = transaction.and_then(|id| self.contents.transactions.get(id)) else {
            return self.at(version);
        };
        self.check(version)?;
        let locked = effects::locked_by(self.contents, open)?;
        self.snapshot_of(|live| {
            let then = self.segment_at(live, version)?;
            let Some(locked) = locked.get(&live.stored.id) else {
                return Ok(Some(then));
            };
            let born = locked & &*live.dead;
            Ok(Some(live.with_dead((&*then.dead | locked) - born)))
        })
    }

    /// The documents of one version that another lacks.
    pub fn difference(&self, version: u64, other: u64) -> Result<Arc<Snapshot>> {
        let earlier = version.min(other);
        self.check(earlier)?;
        self.snapshot_of(|live| {
            if live.is_unchanged_since(earlier) {
                return Ok(None);
            }
            let [own, other] = [version, other].map(|version| self.segment_at(live, version));
            Ok(Some(live.with_only(&(&*other?.dead - &*own?.dead))))
        })
    }

    fn changed_in(&self, live: &LiveSegment, since: u64) -> Result<RoaringBitmap> {
        if live.is_unchanged_since(since) {
            return Ok(RoaringBitmap::new());
        }
        Ok((live.born_after(since)? - &*live.dead) | self.died_after(live, since)?)
    }

    /// The documents that were stored or removed after a version. After 0, those are all that the
    /// shard still has.
    pub fn changes(&self, since: u64) -> Result<Arc<Snapshot>> {
        if since > 0 {
            self.check(since)?;
        }
        self.snapshot_of(|live| Ok(Some(live.with_only(&self.changed_in(live, since)?))))
    }

    /// As [`Self::changes`], with what prepared transactions are to change, except some.
    pub fn conflicts(&self, since: u64, ignored: &[u64]) -> Result<Arc<Snapshot>> {
        self.check(since)?;
        let mut locked = Vec::new();
        for open in self
            .contents
            .prepared()
            .filter(|it| !ignored.contains(&it.id()))
        {
            locked.push(effects::locked_by(self.contents, open)?);
        }
        self.snapshot_of(|live| {
            let mut changed = self.changed_in(live, since)?;
            for documents in locked.iter().filter_map(|it| it.get(&live.stored.id)) {
                changed |= documents;
            }
            Ok((!changed.is_empty()).then(|| live.with_only(&changed)))
        })
    }
}
