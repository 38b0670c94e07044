//! Taking a call site apart, and shortening it so that what is left still finds it.

use crate::text::{plain, shorten};

/// A function's name that must be cut to less than this would not be recognised.
const SHORTEST_CUT_NAME: usize = 16;

/// `function (file:line)` in at most `limit` characters. Parameters and template arguments go first,
/// then folders, outer namespaces and the function's name; `file:line` goes last.
pub(super) fn short_site(site: &str, limit: usize) -> String {
    let site = plain(site);
    let length = |text: &str| text.chars().count();
    if length(&site) <= limit {
        return site;
    }
    let Some((function, place)) = function_and_place(&site) else {
        let is_path = site.contains('/') && !site.contains("::");
        return if is_path { shorten(file_name(&site), limit) } else { short_name(&site, limit) };
    };
    let with_folders = format!("{} ({place})", without_arguments(function));
    if length(&with_folders) <= limit {
        return with_folders;
    }
    // An offset in a stripped library says less than the function does.
    if place.contains("+0x") {
        return short_name(function, limit);
    }
    // It says more than the function that it was reached by.
    if place.starts_with("via ") {
        return shorten(function, limit);
    }
    let place = file_name(place);
    let room = limit.saturating_sub(length(place) + " ()".len());
    let name = short_name(function, room);
    if room < SHORTEST_CUT_NAME && name.contains('…') {
        return shorten(place, limit);
    }
    format!("{name} ({place})")
}

/// As [`short_site`], but the function goes last, since a flame graph is read by its functions.
pub(super) fn short_call(site: &str, limit: usize) -> String {
    let short = short_site(site, limit);
    let keeps_both = function_and_place(&short).is_some();
    if keeps_both { short } else { short_name(&plain(function_file_and_line(site).0), limit) }
}

/// A file that is not known is empty, and such a line is 0. Without lines, the file is the library.
pub(super) fn function_file_and_line(site: &str) -> (&str, &str, u64) {
    // Before "(via f)" stands only an offset, which names nothing alone.
    let parts = function_and_place(site).filter(|(_, place)| !place.starts_with("via "));
    let Some((function, place)) = parts else { return (site, "", 0) };
    match place.rsplit_once(':').and_then(|(file, line)| Some((file, line.parse().ok()?))) {
        Some((file, line)) => (function, file, line),
        None => (function, place.rsplit_once("+0x").map_or(place, |(library, _)| library), 0),
    }
}

fn function_and_place(site: &str) -> Option<(&str, &str)> {
    // A parameter such as `void (*)(int)` is no place.
    site.strip_suffix(')')?.rsplit_once(" (").filter(|(_, place)| !place.contains(')'))
}

fn file_name(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}

fn short_name(function: &str, limit: usize) -> String {
    let name = without_arguments(function);
    let mut rest = name.as_str();
    while rest.chars().count() > limit
        && let Some((_, inner)) = rest.split_once("::")
    {
        rest = inner;
    }
    shorten(rest, limit)
}

/// `a::B<int>::c(long) const` as `a::B::c`. A name whose brackets do not pair is left whole.
fn without_arguments(function: &str) -> String {
    let (mut name, mut depth) = (String::new(), 0_usize);
    for c in function.chars() {
        match c {
            '<' | '(' => depth += 1,
            '>' | ')' if depth == 0 => return function.into(),
            '>' | ')' => depth -= 1,
            _ if depth == 0 => name.push(c),
            _ => {}
        }
    }
    // An anonymous namespace leaves its colons behind.
    let name = name.replace(" const", "").replace("::::", "::");
    let name = name.trim_start_matches("::");
    if depth > 0 || name.is_empty() { function.into() } else { name.into() }
}

#[test]
fn a_call_gives_up_its_function_last() {
    let site = "db::Cache::Lookup(int) (util/cache.cc:254)";
    assert_eq!(short_call(site, 24), "Lookup (cache.cc:254)");
    assert_eq!(short_call(site, 14), "Cache::Lookup");
}

#[test]
fn a_site_is_split_as_far_as_it_is_known() {
    assert_eq!(function_file_and_line("a::f(int) (src/a.cc:12)"), ("a::f(int)", "src/a.cc", 12));
    assert_eq!(function_file_and_line("f (libdb.so+0x4f)"), ("f", "libdb.so", 0));
    for whole in ["libdb.so+0x4f (via get)", "push(void (*)(int))", "f"] {
        assert_eq!(function_file_and_line(whole), (whole, "", 0));
    }
}

#[test]
fn a_site_gives_up_its_file_and_line_last() {
    let site = "db::(anonymous namespace)::Cache<std::pair<int, long> >::Lookup(Key const&) const \
                (util/cache.cc:254)";
    assert_eq!(short_site(site, 200), site);
    assert_eq!(short_site(site, 40), "db::Cache::Lookup (util/cache.cc:254)");
    assert_eq!(short_site(site, 32), "db::Cache::Lookup (cache.cc:254)");
    assert_eq!(short_site(site, 28), "Cache::Lookup (cache.cc:254)");
    assert_eq!(short_site(site, 24), "Lookup (cache.cc:254)");
    assert_eq!(short_site(site, 20), "cache.cc:254");
    assert_eq!(short_site("db::Cache::Lookup(int) (libdb.so+0x4f2a1)", 30), "db::Cache::Lookup");
    assert_eq!(short_site("libdb.so+0x4f2a1 (via db_get)", 20), "libdb.so+0x4f2a1");
    assert_eq!(short_site("pool::Queue::push(void (*)(int))", 20), "pool::Queue::push");
    assert_eq!(short_site("/usr/lib/libsqlite3.so.0+0x4f2a1", 25), "libsqlite3.so.0+0x4f2a1");
    assert_eq!(short_site("log::Sink::operator<<(int) (a.cc:1)", 26), "operator<<(int) (a.cc:1)");
}
