//! Lost time by path of calls, which the flame graphs, the folded files and the pprof file share.

use std::collections::BTreeMap;

use lockbench_archive::{LostStack, Profile};

/// Stands for the stack of the lost time that is laid to no holder.
pub(super) const UNKNOWN_HOLDER: &str = "holder not known";

/// Nanoseconds by path, each with its outermost call first. None is empty, and none has 0.
pub(super) type Stacks<'a> = BTreeMap<Vec<&'a str>, u64>;

/// The lost time by where threads waited.
pub(super) fn by_waiter(profile: &Profile) -> Stacks<'_> {
    let mut all = Stacks::new();
    for entry in &profile.blocking {
        add_site(&mut all, &entry.site, &entry.stacks, entry.lost_ns);
    }
    all
}

/// The same time by the code that held the lock.
pub(super) fn by_holder(profile: &Profile) -> Stacks<'_> {
    let mut all = Stacks::new();
    for entry in &profile.blocking {
        let mut rest = entry.lost_ns;
        for holder in &entry.holders {
            add_site(&mut all, &holder.site, &holder.stacks, take(&mut rest, holder.lost_ns));
        }
        add(&mut all, vec![UNKNOWN_HOLDER], rest);
    }
    all
}

/// Adds exactly `lost_ns`. What `stacks` do not cover goes to the site alone.
fn add_site<'a>(all: &mut Stacks<'a>, site: &'a str, stacks: &'a [LostStack], lost_ns: u64) {
    let mut rest = lost_ns;
    for stack in stacks.iter().filter(|stack| !stack.calls.is_empty()) {
        let path = stack.calls.iter().rev().map(String::as_str).collect();
        add(all, path, take(&mut rest, stack.lost_ns));
    }
    add(all, vec![site], rest);
}

/// Parts that were rounded may add up to more than their whole.
fn take(rest: &mut u64, wanted: u64) -> u64 {
    let taken = wanted.min(*rest);
    *rest -= taken;
    taken
}

fn add<'a>(all: &mut Stacks<'a>, path: Vec<&'a str>, ns: u64) {
    if ns > 0 {
        let total = all.entry(path).or_default();
        *total = total.saturating_add(ns);
    }
}
