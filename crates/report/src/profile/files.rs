//! Writing a profile's page and stacks into a folder without touching what is not their own.

use std::fs;
use std::path::{Path, PathBuf};

use flate2::Crc;
use lockbench_archive::{Profile, write_whole};

use super::folded::folded;
use super::page::page;
use super::pprof::pprof;
use super::stacks::{by_holder, by_waiter};
use crate::files::{head, is_ours, signature};
use crate::{Error, Result};

/// Every file that [`write_profile_page`] may write.
pub const PROFILE_FILES: [&str; 4] =
    ["profile.html", "waiters.folded", "holders.folded", "lost.pb.gz"];

/// Writes `profile.html` into `folder`, and gives its path. If time was lost, it also writes the
/// other [`PROFILE_FILES`]. It replaces or removes only what an earlier call wrote.
///
/// The page speaks of `sweep.toml` only if that is already in the folder.
pub fn write_profile_page(profile: &Profile, folder: &Path) -> Result<PathBuf> {
    let [page_path, stack_paths @ ..] = PROFILE_FILES.map(|name| folder.join(name));
    let is_there = |path: &Path| path.symlink_metadata().is_ok();
    if is_there(&page_path) && !is_ours(&page_path) {
        return Err(Error::NotOurs(page_path));
    }
    let (waiters, holders) = (by_waiter(profile), by_holder(profile));
    let mut contents = vec![];
    if !profile.blocking.is_empty() {
        let pprof = pprof(&waiters, &holders, profile.elapsed_ns)?;
        contents = vec![folded(&waiters).into_bytes(), folded(&holders).into_bytes(), pprof];
    }

    // A folded file has no room for a signature, so the page's vouches for the files beside it.
    let earlier = head(&page_path);
    let is_vouched_for =
        |path: &Path| read_plain_file(path).is_some_and(|it| earlier.contains(&receipt(path, &it)));
    let mut signature = signature(&page_path);
    for (path, bytes) in stack_paths.iter().zip(&contents) {
        if is_there(path) && !is_vouched_for(path) && read_plain_file(path).as_ref() != Some(bytes)
        {
            return Err(Error::NotOurs(path.clone()));
        }
        signature += &receipt(path, bytes);
    }
    let has_sweep = folder.join("sweep.toml").is_file();
    let page = page(profile, [&waiters, &holders], has_sweep, &signature)?;

    fs::create_dir_all(folder).map_err(Error::file("create the folder", folder))?;
    for (index, path) in stack_paths.iter().enumerate() {
        match contents.get(index) {
            Some(bytes) => write_whole(path, |file| file.write_all(bytes))?,
            // It would pass for this profile's.
            None if is_vouched_for(path) => {
                fs::remove_file(path).map_err(Error::file("remove", path))?;
            }
            None => {}
        }
    }
    write_whole(&page_path, |file| file.write_all(page.as_bytes()))?;
    Ok(page_path)
}

/// A link is the user's, and reading a pipe might never end.
fn read_plain_file(path: &Path) -> Option<Vec<u8>> {
    path.symlink_metadata().ok().filter(|it| it.is_file()).and_then(|_| fs::read(path).ok())
}

fn receipt(path: &Path, bytes: &[u8]) -> String {
    let mut crc = Crc::new();
    crc.update(bytes);
    format!(", and {} with CRC {:08x}", path.file_name().unwrap_or_default().display(), crc.sum())
}
