//! The embedded library, as a file that the loader can map.
//!
//! It stays after lockbench has ended, for children that outlive it and then call `exec`.

use std::env::{temp_dir, var_os};
use std::ffi::OsString;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use lockbench_interpose::LIBRARY;
use lockbench_sweep::Problem;
use rustix::process::{Resource, getrlimit};

use crate::empty_library::empty_32_bit_library;

/// Each loader puts its own name for the processor in place of this, and so finds a file that it can load.
const PLATFORM: &str = "$PLATFORM";
/// The names that 64-bit loaders have, and that 32-bit ones have. musl's leaves the word as it is.
const PLATFORMS: [&[&str]; 2] = match cfg!(target_arch = "x86_64") {
    true => [&[PLATFORM, "x86_64", "haswell", "xeon_phi"], &["i386", "i486", "i586", "i686"]],
    false => [&[PLATFORM, "aarch64"], &["v6l", "v7l", "v8l"]],
};

/// The name of the links that lead to the library at `path`.
///
/// AddressSanitizer will not start unless the first library has `libasan.so` in its name, in case that
/// replaces `malloc`. Ours does not. The option that says so would be lost to a script that sets its own.
fn link_name(path: &Path) -> OsString {
    path.with_extension("before-libasan.so").file_name().unwrap_or_default().into()
}

/// What `LD_PRELOAD` is to say for the library at `path`.
pub(crate) fn name_for_loader(path: &Path) -> OsString {
    path.with_file_name(PLATFORM).join(link_name(path)).into()
}

/// The library's path, in the first folder that will do.
pub(crate) fn library_file() -> Result<PathBuf, Problem> {
    if LIBRARY.is_empty() {
        let problem = Problem::new("this build of lockbench has no library to preload");
        return Err(
            problem.hint("that needs a dynamically linked build for glibc on x86-64 or aarch64")
        );
    }
    refuse_small_file_limit(LIBRARY.len() as u64)?;
    let user = rustix::process::geteuid().as_raw();
    let in_cache = |cache: PathBuf| cache.join("lockbench");
    let chosen = var_os("XDG_CACHE_HOME").map(|cache| in_cache(cache.into()));
    let at_home = var_os("HOME").map(|home| in_cache(Path::new(&home).join(".cache")));
    let common = [temp_dir(), "/tmp".into(), "/var/tmp".into(), "/dev/shm".into()];
    let common = common.map(|folder| folder.join(format!("lockbench-{user}")));
    // Root's children may become other users, who cannot enter its home.
    let (early, late) = if user == 0 { (None, at_home) } else { (at_home, None) };
    let mut refusals = String::new();
    for folder in chosen.into_iter().chain(early).chain(common).chain(late) {
        match place_in(&folder, user) {
            Ok(path) => return Ok(path),
            Err(why) => refusals += &format!("\n  {}: {why}", folder.display()),
        }
    }
    Err(Problem::new(format!("there is nowhere to write the library that is preloaded:{refusals}"))
        .hint("set XDG_CACHE_HOME to a folder of yours that allows execution"))
}

/// Past the limit, the kernel would end lockbench with a signal.
pub(crate) fn refuse_small_file_limit(bytes: u64) -> Result<(), Problem> {
    match getrlimit(Resource::Fsize).current {
        Some(limit) if limit < bytes => Err(Problem::new(format!(
            "files are limited to {} kB, and lockbench's library needs one of {} kB",
            limit / 1000,
            bytes.div_ceil(1000)
        ))
        .hint("raise `ulimit -f` for lockbench, and set it within the program's own command")),
        _ => Ok(()),
    }
}

fn place_in(folder: &Path, user: u32) -> io::Result<PathBuf> {
    const EMPTY: &str = "empty-32-bit.so";
    // The loader splits at the first two and expands the third.
    let has_separator = folder.as_os_str().as_encoded_bytes().iter().any(|it| b" :$".contains(it));
    if has_separator || folder.is_relative() {
        return Err(io::Error::other("LD_PRELOAD cannot name this path"));
    }
    // A child that has become another user may read it, if the folders above let it.
    let create = |folder: &Path| DirBuilder::new().recursive(true).mode(0o755).create(folder);
    DirBuilder::new().recursive(true).mode(0o700).create(folder.parent().unwrap_or(folder))?;
    create(folder)?;
    // Whoever can write there could run code in the program.
    let facts = folder.symlink_metadata()?;
    if !facts.is_dir() || facts.uid() != user || facts.mode() & 0o022 != 0 {
        return Err(io::Error::other("it is not a folder that only you can write to"));
    }
    let name = format!("liblockbench-{:08x}.so", crc32fast::hash(LIBRARY));
    let path = folder.join(&name);
    write_unless_there(&path, LIBRARY)?;
    write_unless_there(&folder.join(EMPTY), &empty_32_bit_library())?;
    let link = |folder: &Path, target: &Path| match symlink(target, folder.join(link_name(&path))) {
        Err(why) if why.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        linked => linked,
    };
    for (platforms, target) in PLATFORMS.into_iter().zip([&*name, EMPTY]) {
        for platform in platforms.iter().map(|platform| folder.join(platform)) {
            create(&platform)?;
            link(&platform, &Path::new("..").join(target))?;
        }
    }
    // A shell that is made to expand the word drops it.
    link(folder, name.as_ref())?;
    // SAFETY: the mapping is never read.
    let mapped = unsafe { memmap2::MmapOptions::new().map_exec(&File::open(&path)?) };
    mapped.map_err(|_| io::Error::other("its file system does not allow execution"))?;
    Ok(path)
}

fn write_unless_there(path: &Path, contents: &[u8]) -> io::Result<()> {
    if !fs::read(path).is_ok_and(|bytes| bytes == contents) {
        // By renaming, since running programs may have the old file mapped.
        let mut draft = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
        draft.write_all(contents)?;
        draft.as_file().set_permissions(Permissions::from_mode(0o644))?;
        draft.persist(path)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_private_folder_that_the_loader_can_name_will_do() {
        let (root, user) = (tempfile::tempdir().unwrap(), rustix::process::geteuid().as_raw());
        let [own, open, link] = ["own", "open", "link"].map(|name| root.path().join(name));
        let path = place_in(&own, user).unwrap();
        fs::write(&path, "damaged").unwrap();
        assert!(fs::read(place_in(&own, user).unwrap()).unwrap() == LIBRARY);

        fs::create_dir(&open).unwrap();
        fs::set_permissions(&open, fs::Permissions::from_mode(0o777)).unwrap();
        symlink(&own, &link).unwrap();
        for folder in [open, link, root.path().join("a b"), root.path().join("a:b"), "near".into()]
        {
            assert!(place_in(&folder, user).is_err(), "{folder:?}");
        }
        assert!(place_in(&own, user + 1).is_err());
    }
}
