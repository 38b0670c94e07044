//! The folded stacks and the pprof file, and whose files may be replaced.

use std::fs;
use std::io::Read;
use std::path::Path;

use flate2::read::GzDecoder;
use lockbench_archive::{Blocking, Profile};
use lockbench_report::{Error, PROFILE_FILES, write_profile_page};
use tempfile::TempDir;

use super::{MS, one_lock, sampled, stack};

fn written(profile: &Profile) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    write_profile_page(profile, folder.path()).unwrap();
    folder
}

fn read(folder: &TempDir, name: &str) -> String {
    fs::read_to_string(folder.path().join(name)).unwrap()
}

fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names =
        Vec::from_iter(entries.map(|it| it.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

#[test]
fn both_folded_files_hold_all_of_the_lost_time() {
    let folder = written(&sampled());
    let waiters = "\
count (stats.c:7) 800000000
main (main.c:40);push (queue.c:12) 200000000
main (main.c:40);work (main.c:21);push (queue.c:12) 3000000000
";
    let holders = "\
holder not known 960000000
main (main.c:40);compact (queue.c:88) 2400000000
main (main.c:40);pop (queue.c:31) 480000000
main (main.c:40);push (queue.c:12) 160000000
";
    assert_eq!(read(&folder, "waiters.folded"), waiters);
    assert_eq!(read(&folder, "holders.folded"), holders);
}

#[test]
fn a_name_is_never_read_as_syntax_and_parts_never_exceed_their_whole() {
    let stacks = vec![stack(&["frame 12", "", "f<[u8; 4]>\r\ng"], 9)];
    let blocking = vec![Blocking { lost_ns: 5 * MS, stacks, ..Blocking::default() }];
    let folder = written(&Profile { blocking, ..sampled() });
    assert_eq!(read(&folder, "waiters.folded"), "f<[u8, 4]>  g;?;frame_12 5000000\n");
}

/// `.ci/readers.d/profiles.sh` has pprof itself read a real one.
#[test]
fn the_pprof_file_has_a_sample_for_each_view() {
    let blocking = vec![Blocking { site: "f (a.c:7)".into(), lost_ns: 300, ..Blocking::default() }];
    let folder = written(&Profile { blocking, elapsed_ns: 9, ..sampled() });
    let mut message = vec![];
    let file = fs::File::open(folder.path().join("lost.pb.gz")).unwrap();
    GzDecoder::new(file).read_to_end(&mut message).unwrap();
    let expected: [&[u8]; 8] = [
        b"\x0a\x04\x08\x01\x10\x02\x0a\x04\x08\x03\x10\x02", // sample types
        b"\x12\x08\x0a\x01\x01\x12\x03\xac\x02\x00\x12\x08\x0a\x01\x02\x12\x03\x00\xac\x02", // samples
        b"\x1a\x08\x08\x01\x38\x01\x40\x01\x48\x01", // mapping
        b"\x22\x0a\x08\x01\x10\x01\x22\x04\x08\x01\x10\x07", // line 7 of function 1
        b"\x22\x0a\x08\x02\x10\x01\x22\x04\x08\x02\x10\x00", // function 2
        b"\x2a\x06\x08\x01\x10\x04\x20\x05\x2a\x06\x08\x02\x10\x06\x20\x00", // functions
        b"\x50\x09\x70\x01",                         // duration, default type
        b"2\x002\x05delay2\x0bnanoseconds2\x0cholder_delay2\x01f2\x03a.c2\x10holder not known",
    ];
    assert_eq!(message, expected.concat());
}

#[test]
fn another_profile_replaces_the_stacks_or_removes_them() {
    let folder = written(&sampled());
    let mut all = PROFILE_FILES;
    all.sort_unstable();
    assert_eq!(names(folder.path()), all);
    let mut other = sampled();
    other.blocking.remove(0);
    write_profile_page(&other, folder.path()).unwrap();
    assert_eq!(read(&folder, "waiters.folded"), "count (stats.c:7) 800000000\n");

    fs::write(folder.path().join("holders.folded"), "mine").unwrap();
    write_profile_page(&one_lock(), folder.path()).unwrap();
    assert_eq!(names(folder.path()), ["holders.folded", "profile.html"]);
}

#[test]
fn a_file_of_the_users_stops_all_writing_unless_it_would_stay_the_same() {
    for name in PROFILE_FILES {
        let folder = written(&sampled());
        let path = folder.path().join(name);
        fs::remove_file(folder.path().join("profile.html")).unwrap();
        write_profile_page(&sampled(), folder.path()).unwrap();

        fs::write(&path, "mine").unwrap();
        let contents = || PROFILE_FILES.map(|it| fs::read(folder.path().join(it)).unwrap());
        let (before, mut other) = (contents(), sampled());
        other.blocking.remove(0);
        let refused = write_profile_page(&other, folder.path());
        assert!(matches!(refused, Err(Error::NotOurs(it)) if it == path), "{name}");
        assert_eq!(contents(), before);
    }
}
