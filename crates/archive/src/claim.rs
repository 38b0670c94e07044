//! Holding a folder against every other process.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::Error;

/// How often a folder is made again after the process that held it has removed it.
const TRIES: usize = 20;

/// A folder that no other process can claim until this is dropped. If it was made for the claim and
/// is still empty then, it is removed.
pub struct Claim {
    folder: PathBuf,
    /// How many levels of the path were made.
    made: usize,
    /// The kernel lets go of this lock however the process ends.
    handle: File,
}

impl Claim {
    /// Claims `folder`, which is made if need be.
    pub fn new(folder: &Path) -> Result<Self, Error> {
        Self::make(folder, true)
    }

    /// Makes `folder` and claims it. `None` if another process was first to do either.
    pub fn of_new(folder: &Path) -> Result<Option<Self>, Error> {
        match Self::make(folder, false) {
            Err(Error::InUse(_)) => Ok(None),
            claim => claim.map(Some),
        }
    }

    pub(crate) fn of_existing(folder: &Path) -> Result<Self, Error> {
        let handle = File::open(folder).map_err(Error::io("open", folder))?;
        match handle.try_lock() {
            Err(TryLockError::WouldBlock) => Err(Error::InUse(folder.to_owned())),
            // Some cluster file systems have no locks. A folder that holds a result is still refused.
            Ok(()) | Err(TryLockError::Error(_)) => {
                Ok(Self { folder: folder.to_owned(), made: 0, handle })
            }
        }
    }

    fn make(folder: &Path, may_exist: bool) -> Result<Self, Error> {
        let is_absent = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
        for tries_left in (0..TRIES).rev() {
            let made = folder.ancestors().take_while(is_absent).count();
            let creation = match folder.parent().filter(|_| !may_exist) {
                Some(parent) => fs::create_dir_all(parent).map(|()| fs::create_dir(folder)),
                None => Ok(fs::create_dir_all(folder)),
            };
            let claim = match creation {
                Ok(Ok(())) => Self::of_existing(folder),
                Ok(Err(why)) if why.kind() == ErrorKind::AlreadyExists && !may_exist => break,
                Ok(Err(why)) | Err(why) => Err(Error::io("create the folder", folder)(why)),
            };
            match claim {
                Ok(mut claim) if claim.is_in_place() => {
                    claim.made = made;
                    return Ok(claim);
                }
                Ok(_) => {}
                Err(Error::Io { cause, .. })
                    if cause.kind() == ErrorKind::NotFound && tries_left > 0 => {}
                Err(why) => return Err(why),
            }
        }
        Err(Error::InUse(folder.to_owned()))
    }

    /// Where it is.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Whether the path still leads to the folder that was claimed.
    pub fn is_in_place(&self) -> bool {
        let there = self.folder.metadata().map(identity).ok();
        there.is_some() && there == self.handle.metadata().map(identity).ok()
    }
}

fn identity(facts: fs::Metadata) -> impl PartialEq {
    std::cfg_select! {
        unix => {
            use std::os::unix::fs::MetadataExt;
            [facts.dev(), facts.ino()]
        }
        _ => { facts.created().ok() }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.is_in_place() {
            // This fails at the first that holds anything.
            let _ = self.folder.ancestors().take(self.made).try_for_each(fs::remove_dir);
        }
    }
}
