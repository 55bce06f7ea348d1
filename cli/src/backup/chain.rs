//! A full backup and the increments that follow it. The last says which collections there are.

use std::path::{Path, PathBuf};

use super::manifest::{Entry, Manifest};
use crate::failure::{Failure, Outcome};

pub struct Chain<'folders>(Vec<(&'folders Path, Manifest)>);

/// One collection in one backup.
#[derive(Clone, Copy)]
pub struct Link<'chain> {
    pub folder: &'chain Path,
    /// The number that its files have.
    pub index: usize,
    pub entry: &'chain Entry,
}

impl<'folders> Chain<'folders> {
    /// Checks all files, or those of the `only` collection. There is at least one folder.
    pub fn read(folders: &'folders [PathBuf], only: Option<&str>) -> Outcome<Self> {
        let read = |(number, folder): (usize, &'folders PathBuf)| {
            let manifest = match number == folders.len() {
                true => Manifest::read(folder, only),
                false => Manifest::read_some(folder, only),
            };
            Ok((folder.as_path(), manifest?))
        };
        (1..)
            .zip(folders)
            .map(read)
            .collect::<Outcome<_>>()
            .map(Chain)
    }

    pub fn last(&self) -> (&Path, &Manifest) {
        let (folder, manifest) = &self.0[self.0.len() - 1];
        (folder, manifest)
    }

    /// For each collection, a full dump and then its increments.
    pub fn collections(&self, only: Option<&str>) -> Outcome<Vec<Vec<Link<'_>>>> {
        let (folder, last) = self.last();
        let mut all = Vec::new();
        for (index, entry) in last.entries(only) {
            all.push(self.links_up_to(Link {
                folder,
                index,
                entry,
            })?);
        }
        for pair in self.0.windows(2) {
            if let [(_, earlier), (folder, later)] = pair
                && later.version < earlier.version
            {
                return Err(Failure::at(
                    folder,
                    "this backup is older than the one named before it",
                ));
            }
        }
        Ok(all)
    }

    fn links_up_to<'chain>(&'chain self, mut link: Link<'chain>) -> Outcome<Vec<Link<'chain>>> {
        let (mut links, mut earlier) = (vec![link], self.0.iter().rev().skip(1));
        while let Some(since) = link.entry.since {
            let base = earlier
                .find(|(_, manifest)| manifest.version == since)
                .and_then(|(folder, manifest)| {
                    let (index, entry) = manifest.entry(&link.entry.name)?;
                    (entry.created == link.entry.created).then_some(Link {
                        folder,
                        index,
                        entry,
                    })
                });
            link = base.ok_or_else(|| {
                let cause = format!("this backup has only the changes since version {since}; name the backup of that version before it");
                Failure::at(link.folder, cause)
            })?;
            links.insert(0, link);
        }
        Ok(links)
    }
}
