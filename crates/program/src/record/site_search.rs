//! Which locks a user means by a site that `record` printed, whole or shortened, or by a part of it.

use std::collections::BTreeSet;

use super::lock_names::without_brackets;
use super::sites::VIA;

/// What is taken or released at a site.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SiteOf {
    /// The preloaded library's lock of this number.
    Lock(usize),
    /// A pthread lock, but a sample does not say which.
    SomeLock,
    /// Something that is never swapped, such as a semaphore.
    Other,
}

/// `function (place)`, `place (via function)`, or one of the two.
#[derive(Clone, Copy)]
struct Parts<'a> {
    function: &'a str,
    place: &'a str,
}

impl<'a> Parts<'a> {
    fn of(site: &'a str) -> Self {
        if let Some((place, function)) = site.strip_suffix(')').and_then(|it| it.split_once(VIA)) {
            return Self { function, place };
        }
        let is_place = |text: &str| {
            let line = text.rsplit_once(':').map(|it| it.1);
            text.contains("+0x") || line.is_some_and(|line| line.parse::<u32>().is_ok())
        };
        match site.strip_suffix(')').and_then(|it| it.rsplit_once(" (")) {
            Some((function, place)) if is_place(place) => Self { function, place },
            _ if is_place(site) => Self { function: "", place: site },
            _ => Self { function: site, place: "" },
        }
    }

    /// Either may have more of the folders.
    fn is_at(self, place: &str) -> bool {
        let is_in_folders = !self.place.is_empty() && place.ends_with(&format!("/{}", self.place));
        is_in_folders || is_named_by(self.place, "/", place)
    }

    fn is_in(self, function: &str) -> bool {
        is_named_by(&without_brackets(self.function), "::", &without_brackets(function))
    }
}

/// Whether `text` is `name`, or its end from a `separator` on. A table may have cut out the middle.
fn is_named_by(name: &str, separator: &str, text: &str) -> bool {
    let ends = name.match_indices(separator).map(|(at, _)| &name[at + separator.len()..]);
    let is_same = |end: &str| match text.split_once('…') {
        Some((head, tail)) => end.strip_prefix(head).is_some_and(|rest| rest.ends_with(tail)),
        None => end == text,
    };
    !text.is_empty() && [name].into_iter().chain(ends).any(is_same)
}

/// The locks of those `sites` that `text` names most exactly.
pub(crate) fn locks_at(text: &str, sites: &BTreeSet<(String, SiteOf)>) -> BTreeSet<usize> {
    let text = text.trim();
    let wanted = Parts::of(text);
    let readings: [&dyn Fn(&str) -> bool; 6] = [
        &|site| Parts::of(site).is_at(wanted.place) && Parts::of(site).is_in(wanted.function),
        &|site| Parts::of(site).is_at(wanted.place),
        // Parameters tell overloads apart.
        &|site| text.contains(['(', '<']) && Parts::of(site).function == text,
        &|site| Parts::of(site).is_in(wanted.function),
        &|site| has_whole_words(site, text),
        &|site| has_whole_words(&without_brackets(site), text),
    ];
    let matching =
        |is_meant: &dyn Fn(&str) -> bool| Vec::from_iter(sites.iter().filter(|it| is_meant(&it.0)));
    let locks = |sites: &[&(String, SiteOf)]| {
        BTreeSet::from_iter(sites.iter().filter_map(|it| match it.1 {
            SiteOf::Lock(number) => Some(number),
            _ => None,
        }))
    };
    let meant = readings.into_iter().map(matching).find(|it| !it.is_empty()).unwrap_or_default();
    if !locks(&meant).is_empty() {
        return locks(&meant);
    }
    // Such as the line of an unlock. Its lock is taken in the same function.
    let unsure = Vec::from_iter(meant.iter().filter(|it| it.1 == SiteOf::SomeLock));
    let functions = Vec::from_iter(unsure.iter().map(|it| Parts::of(&it.0).function));
    locks(&matching(&|site| functions.iter().any(|it| Parts::of(site).is_in(it))))
}

/// `a.c:12` is not in `a.c:123`, nor `put` in `output`.
fn has_whole_words(name: &str, text: &str) -> bool {
    let is_word = |character: char| character.is_alphanumeric() || character == '_';
    let is_whole = |(start, _)| {
        let continues_before = name[..start].ends_with(is_word) && text.starts_with(is_word);
        let continues_after =
            name[start + text.len()..].starts_with(is_word) && text.ends_with(is_word);
        !continues_before && !continues_after
    };
    !text.is_empty() && name.match_indices(text).any(is_whole)
}

#[test]
fn a_site_is_found_however_it_was_printed() {
    let sites = [
        ("db::Table::output(int) (src/table.c:123)", SiteOf::Lock(1)),
        ("db::Table::output(long) (src/table.c:130)", SiteOf::Lock(2)),
        ("table (src/table.c:12)", SiteOf::Lock(3)),
        ("beside (src/table.c:12)", SiteOf::Lock(4)),
        ("table (src/table.c:14)", SiteOf::SomeLock),
        ("table (src/table.c:15)", SiteOf::Other),
        ("libdb.so+0x4f (via get)", SiteOf::Lock(5)),
    ];
    let sites = BTreeSet::from(sites.map(|(site, of)| (site.to_owned(), of)));
    for (text, locks) in [
        ("db::Table::output(int) (src/table.c:123)", &[1][..]),
        ("Table::output (table.c:130)", &[2]),
        ("db::Table::output(long)", &[2]),
        ("output", &[1, 2]),
        ("ou…ut", &[1, 2]),
        ("Table", &[1, 2]),
        ("table", &[3]),
        ("table (src/table.c:12)", &[3]),
        ("/home/src/table.c:12", &[3, 4]),
        ("table.c:14", &[3]),
        ("table (src/table.c:13)", &[3]),
        ("table (src/table.c:15)", &[]),
        ("libdb.so+0x4f (via put)", &[5]),
        ("get", &[5]),
        ("table.c", &[1, 2, 3, 4]),
        ("put", &[]),
        ("table.c:1", &[]),
        ("", &[]),
    ] {
        assert_eq!(Vec::from_iter(locks_at(text, &sites)), locks, "{text}");
    }
}
