//! Who this member is: what its folder says, and what it was started with.

use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use tamarack_proto::cluster::{Identity, Member};
use tamarack_proto::{Credentials, FEATURE_LEVEL};

use tamarack_durable::files;

const FILE_NAME: &str = "identity";
/// A member's id has twelve hexadecimal digits.
const MEMBER_BITS: u32 = 48;

/// Never 0.
pub fn random() -> io::Result<u64> {
    Ok(getrandom::u64().map_err(|error| io::Error::other(error.to_string()))? | 1)
}

/// What every member is started with.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Where the others reach it.
    pub url: String,
    pub zone: String,
    /// The coordinators that get its first heartbeats.
    pub coordinators: Vec<String>,
    /// How much of each log is kept after it has been applied.
    pub log_bytes: u64,
    /// What it calls the others with.
    pub credentials: Credentials,
}

pub struct LocalMember {
    pub member: Member,
    pub settings: Settings,
    path: PathBuf,
    identity: Mutex<Identity>,
    /// Held while the file is written, which keeps readers of `identity` from waiting for the disk.
    writing: Mutex<()>,
}

impl LocalMember {
    /// Whether the folder has been opened before.
    pub fn exists(folder: &Path) -> bool {
        folder.join(FILE_NAME).exists()
    }

    /// For a folder that has been used and lacks its identity. With a new one, the member would
    /// forget its votes and take its own data for another's.
    pub fn missing() -> io::Error {
        let message = format!(
            "the file {FILE_NAME} is missing; put it back, or start this member with an empty \
             folder to have it rebuilt from the others"
        );
        io::Error::new(io::ErrorKind::InvalidData, message)
    }

    pub fn open(
        folder: &Path,
        is_coordinator: bool,
        settings: Settings,
    ) -> io::Result<LocalMember> {
        let path = folder.join(FILE_NAME);
        let identity = match files::read(&path)? {
            Some(identity) => identity,
            None => {
                let identity = Identity {
                    member: (random()? >> (u64::BITS - MEMBER_BITS)).max(1),
                    ..Identity::default()
                };
                files::write(&path, &identity)?;
                identity
            }
        };
        Ok(LocalMember {
            member: Member {
                id: identity.member,
                coordinator: is_coordinator,
                url: settings.url.clone(),
                zone: settings.zone.clone(),
                feature_level: FEATURE_LEVEL,
                ..Member::default()
            },
            settings,
            path,
            identity: Mutex::new(identity),
            writing: Mutex::default(),
        })
    }

    /// Reads its file again, to see that it is not damaged.
    pub fn check(&self) -> io::Result<()> {
        let identity = files::read::<Identity>(&self.path)?;
        identity.map(drop).ok_or_else(LocalMember::missing)
    }

    pub fn identity(&self) -> Identity {
        self.identity.lock().clone()
    }

    /// 0 until it has joined one.
    pub fn cluster(&self) -> u64 {
        self.identity.lock().cluster
    }

    /// Blocks until the change is on disk.
    pub fn change(&self, change: impl FnOnce(&mut Identity)) -> io::Result<()> {
        let _writing = self.writing.lock();
        let mut identity = self.identity();
        change(&mut identity);
        let version = u8::try_from(identity.feature_level.max(1)).map_err(io::Error::other)?;
        files::write_version(&self.path, version, &identity)?;
        *self.identity.lock() = identity;
        Ok(())
    }

    /// Afterwards, a release that does not know this feature level refuses the folder.
    pub(crate) fn record_feature_level(&self, level: u32) -> io::Result<()> {
        if level <= self.identity.lock().feature_level {
            return Ok(());
        }
        let raise = |identity: &mut Identity| {
            identity.feature_level = identity.feature_level.max(level);
        };
        tokio::task::block_in_place(|| self.change(raise))
    }

    /// Does nothing if the member belongs to a cluster already.
    pub(crate) fn join(&self, cluster: u64) -> io::Result<()> {
        if self.cluster() != 0 {
            return Ok(());
        }
        tokio::task::block_in_place(|| {
            self.change(|identity| {
                if identity.cluster == 0 {
                    identity.cluster = cluster;
                }
            })
        })
    }
}
