//! Losses gathered by site, and what removing each lock would gain.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::rc::Rc;

use lockbench_archive::{Blocking, BlockingKind, Holder, LostStack};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Evidence;
use super::cause::LockId;
use super::losses::Loss;

const MOST_ROWS: usize = 200;
const MOST_HOLDERS: usize = 20;
const MOST_STACKS: usize = 100;
/// Beyond it, nothing is known of what the program would do instead.
const MOST_GAIN: f64 = 1000.0;
/// With so much of its loss in short waits and in being taken, a lock also slows the work around it.
const BRIEF_SHARE: f64 = 0.2;
/// A thread is among a lock's users if it lost this share of what the worst off did.
const USER_SHARE: f64 = 0.1;

/// Time by site, and within that by stack.
type BySite<'a> = FxHashMap<&'a str, FxHashMap<&'a [String], f64>>;

struct Row<'a> {
    kind: BlockingKind,
    site: &'a str,
    function: &'a str,
    losses: Vec<&'a Loss>,
    ns: f64,
}

/// What a set of losses costs the run.
pub(super) struct Saving<'a> {
    pub evidence: &'a Evidence<'a>,
    /// The time in which the program did anything.
    pub active_ns: f64,
    /// The least that it could take on these CPUs, for all its work but that on locks.
    pub cpu_bound_ns: f64,
}

impl Saving<'_> {
    /// How much sooner the threads that suffer `losses` would be done without them, given CPUs.
    pub(super) fn ns<'a>(&self, losses: impl Iterator<Item = &'a Loss>) -> f64 {
        let all = &self.evidence.history.threads;
        let (mut lost_ns, mut on_cpus_ns, mut by_thread) =
            (0.0, 0.0, FxHashMap::<usize, f64>::default());
        let mut lists = FxHashSet::default();
        for loss in losses {
            lost_ns += loss.ns;
            on_cpus_ns +=
                if loss.is_overhead || loss.kind == BlockingKind::Spin { loss.ns } else { 0.0 };
            // The paths to one lock have one list.
            if lists.insert(Rc::as_ptr(&loss.threads)) {
                let seen = loss.threads.iter().filter(|it| it.0 < all.len());
                seen.for_each(|&(index, ns)| *by_thread.entry(index).or_default() += ns);
            }
        }
        if by_thread.values().sum::<f64>() < lost_ns / 100.0 {
            by_thread = all.iter().map(|it| it.running_ns as f64).enumerate().collect();
        }
        let least_ns = USER_SHARE * by_thread.values().copied().fold(0.0, f64::max);
        let mut users =
            Vec::from_iter(by_thread.iter().filter(|it| *it.1 >= least_ns).map(|it| &all[*it.0]));
        users.sort_by_key(|it| it.life_ns.start);
        let (mut covered_ns, mut until_ns, mut lives_ns) = (0, 0, 0);
        for user in users {
            covered_ns += user.life_ns.end.saturating_sub(until_ns.max(user.life_ns.start));
            until_ns = until_ns.max(user.life_ns.end);
            lives_ns += (user.life_ns.end - user.life_ns.start)
                .saturating_sub(user.queued_ns)
                .max(user.running_ns);
        }
        let sooner_ns = match lives_ns {
            0 => lost_ns,
            _ => {
                covered_ns.min(self.evidence.history.elapsed_ns) as f64
                    * (lost_ns / lives_ns as f64).min(1.0)
            }
        };
        // Threads that take turns on the CPUs also gain what the others no longer waste.
        sooner_ns.max(on_cpus_ns / self.evidence.cpus as f64)
    }

    fn gain<'a>(&self, losses: impl Iterator<Item = &'a Loss>) -> Option<f64> {
        let saved_ns = self.ns(losses).min(self.active_ns - self.cpu_bound_ns).max(0.0);
        let elapsed_ns = self.evidence.history.elapsed_ns as f64;
        Some(elapsed_ns / (elapsed_ns - saved_ns)).filter(|gain| (1.0..=MOST_GAIN).contains(gain))
    }
}

/// The most time lost first.
pub(super) fn blocking(losses: &[Loss], saving: Option<&Saving>) -> Vec<Blocking> {
    let mut rows = Vec::<Row>::new();
    let mut by_size = Vec::from_iter(losses);
    by_size.sort_by(|a, b| a.is_overhead.cmp(&b.is_overhead).then(b.ns.total_cmp(&a.ns)));
    let (mut at_site, mut in_function) = (FxHashMap::default(), FxHashMap::default());
    for loss in by_size {
        let (site, function) = (&*loss.place.site, &*loss.place.function);
        // Letting go of a lock is a cost of the place that waits for it, some lines above.
        let known = at_site.get(site).or(in_function.get(function).filter(|_| loss.is_overhead));
        let index = known.copied().unwrap_or(rows.len());
        if index == rows.len() {
            rows.push(Row { kind: loss.kind, site, function, losses: vec![], ns: 0.0 });
            at_site.insert(site, index);
        }
        in_function.entry(rows[index].function).or_insert(index);
        rows[index].losses.push(loss);
        rows[index].ns += loss.ns;
    }
    rows.sort_by(|a, b| b.ns.total_cmp(&a.ns).then(a.site.cmp(b.site)));
    rows.truncate(MOST_ROWS);
    let groups = groups(&rows);
    let mut gains = FxHashMap::default();
    let blocking = rows.iter().zip(&groups).map(|(row, group)| {
        let of_group =
            rows.iter().zip(&groups).filter(|it| it.1 == group).flat_map(|it| &it.0.losses);
        let gain = *gains.entry(group).or_insert_with(|| saving?.gain(of_group.copied()));
        row.archived(gain)
    });
    blocking.filter(|it| it.lost_ns > 0).collect()
}

/// For each row, the first that has a lock in common with it, or with one that has.
fn groups(rows: &[Row]) -> Vec<usize> {
    let (mut groups, mut first_with) =
        (Vec::from_iter(0..rows.len()), FxHashMap::<LockId, usize>::default());
    for (index, row) in rows.iter().enumerate() {
        let known = row.losses.iter().filter(|it| it.lock.is_some());
        let least_ns = known.clone().map(|it| it.ns).sum::<f64>() / 100.0;
        let main = known.filter(|it| it.ns > least_ns);
        for lock in BTreeSet::from_iter(main.filter_map(|it| it.lock)) {
            let [theirs, ours] =
                [*first_with.entry(lock).or_insert(index), index].map(|it| groups[it]);
            groups
                .iter_mut()
                .filter(|it| **it == ours.max(theirs))
                .for_each(|it| *it = ours.min(theirs));
        }
    }
    groups
}

impl Row<'_> {
    fn archived(&self, gain: Option<f64>) -> Blocking {
        let (mut waiters, mut holders) = (FxHashMap::default(), BySite::default());
        for loss in &self.losses {
            *waiters.entry(&loss.place.calls[..]).or_default() += loss.ns;
            for (place, share) in loss.holders.iter() {
                *holders.entry(&place.site).or_default().entry(&place.calls).or_default() +=
                    loss.ns * share;
            }
        }
        let holders = holders.into_iter().map(|(site, by_stack)| {
            let stacks = stacks(site, by_stack);
            Holder {
                site: site.to_owned(),
                lost_ns: stacks.iter().map(|it| it.lost_ns).sum(),
                stacks,
            }
        });
        let mut holders = Vec::from_iter(holders.filter(|it| it.lost_ns > 0));
        holders.sort_by(|a, b| b.lost_ns.cmp(&a.lost_ns).then(a.site.cmp(&b.site)));
        holders.truncate(MOST_HOLDERS);
        let stacks = stacks(self.site, waiters);
        let (site, lost_ns) = (self.site.to_owned(), stacks.iter().map(|it| it.lost_ns).sum());
        let brief_ns: f64 =
            self.losses.iter().filter(|it| it.is_overhead || it.is_brief).map(|it| it.ns).sum();
        let gain_is_least = brief_ns > BRIEF_SHARE * self.ns;
        Blocking { kind: self.kind, site, lost_ns, gain, gain_is_least, stacks, holders }
    }
}

/// Those past the limit become one, which has only `site`.
fn stacks(site: &str, by_stack: FxHashMap<&[String], f64>) -> Vec<LostStack> {
    let stacks = by_stack
        .into_iter()
        .map(|(calls, ns)| LostStack { calls: calls.to_vec(), lost_ns: ns as u64 });
    let mut stacks = Vec::from_iter(stacks.filter(|it| it.lost_ns > 0));
    stacks.sort_by(|a, b| b.lost_ns.cmp(&a.lost_ns).then_with(|| a.calls.cmp(&b.calls)));
    if stacks.len() > MOST_STACKS {
        let lost_ns = stacks.drain(MOST_STACKS - 1..).map(|it| it.lost_ns).sum();
        stacks.push(LostStack { calls: vec![site.to_owned()], lost_ns });
        stacks.sort_by_key(|it| Reverse(it.lost_ns));
    }
    stacks
}
