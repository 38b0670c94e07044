//! Where each lock is taken, and which locks belong together.
//!
//! A path's site is its innermost call that is not in a wrapper. A lock's is its commonest path's.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::Hash;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_interpose::layout::{FRAMES, Shared};

use super::symbols::{Call, Symbols};
use super::usage::Usage;
use super::wrappers::{Taking, Wrappers};

/// Begins the part of a site's name that may differ between recordings.
pub(super) const VIA: &str = " (via ";

pub(super) struct Path {
    frames: [u64; FRAMES],
    pub weight: u64,
    /// An index into the names.
    site: usize,
    /// The frame that it is in.
    site_frame: u64,
}

impl Path {
    /// From the one that calls the C library outwards.
    pub(super) fn frames(&self) -> &[u64] {
        known(&self.frames)
    }

    /// The same from the site's.
    pub(super) fn frames_from_site(&self) -> impl Iterator<Item = u64> + Clone {
        self.frames().iter().copied().skip_while(|&frame| frame != self.site_frame)
    }
}

pub(crate) struct Sites<'a> {
    symbols: Symbols<'a>,
    wrappers: Wrappers,
    names: Vec<String>,
    /// By the lock's number.
    paths: BTreeMap<usize, Vec<Path>>,
}

/// Those before the first zero.
fn known(frames: &[u64]) -> &[u64] {
    frames.split(|&frame| frame == 0).next().unwrap_or_default()
}

/// The key with the greatest sum of weights.
fn heaviest<K: Ord>(weights: impl IntoIterator<Item = (K, u64)>) -> Option<K> {
    let mut sums = BTreeMap::<K, u64>::new();
    for (key, weight) in weights {
        let sum = sums.entry(key).or_default();
        *sum = sum.saturating_add(weight);
    }
    sums.into_iter().rev().max_by_key(|&(_, sum)| sum).map(|(key, _)| key)
}

fn grouped<K: Eq + Hash, V>(pairs: impl IntoIterator<Item = (K, V)>) -> HashMap<K, Vec<V>> {
    let mut groups = HashMap::<K, Vec<V>>::new();
    pairs.into_iter().for_each(|(key, value)| groups.entry(key).or_default().push(value));
    groups
}

impl<'a> Sites<'a> {
    pub(crate) fn read(shared: &'a Shared) -> Self {
        let (symbols, recording) = (Symbols::new(shared), &shared.recording);
        let recorded = recording.paths.iter().take(recording.paths_used.load(Relaxed) as usize);
        let recorded = Vec::from_iter(recorded.map(|path| {
            let frames = path.frames.each_ref().map(|frame| frame.load(Relaxed));
            (path.lock.load(Relaxed) as usize, path.weight.load(Relaxed), frames)
        }));
        let takings = recorded.iter().map(|(lock, weight, frames)| Taking {
            lock: *lock,
            weight: *weight,
            frames: known(frames),
        });
        let wrappers = Wrappers::find(takings.collect(), &symbols);

        let (mut names, mut paths) = (vec![], BTreeMap::<_, Vec<_>>::new());
        let mut site_of_call = HashMap::new();
        for (lock, weight, frames) in recorded {
            let (call, site_frame) = known(&frames)
                .iter()
                .find_map(|&frame| Some((wrappers.site_in(frame, &symbols)?, frame)))
                .unwrap_or_else(|| (symbols.calls(frames[0])[0].clone(), frames[0]));
            let site = *site_of_call.entry(call).or_insert_with_key(|call| {
                names.push(call.to_string());
                names.len() - 1
            });
            paths.entry(lock).or_default().push(Path { frames, weight, site, site_frame });
        }
        Self { symbols, wrappers, names, paths }
    }

    pub(crate) fn symbols(&mut self) -> &mut Symbols<'a> {
        &mut self.symbols
    }

    /// Whether `call`, which is one of those of `frame`, only takes locks for its callers.
    pub(crate) fn is_wrapper(&self, frame: u64, call: &Call) -> bool {
        self.wrappers.has(frame, call, &self.symbols)
    }

    fn paths_of<'b>(&'b self, locks: &'b [usize]) -> impl Iterator<Item = &'b Path> {
        locks.iter().filter_map(|lock| self.paths.get(lock)).flatten()
    }

    fn site_of(&self, locks: &[usize]) -> Option<usize> {
        heaviest(self.paths_of(locks).map(|path| (path.site, path.weight)))
    }

    /// The commonest site of `locks`, and the commonest stack through it if that is wanted.
    pub(crate) fn describe(&mut self, locks: &[usize], with_stack: bool) -> (String, Vec<String>) {
        let site = self.site_of(locks);
        let through = self.paths_of(locks).filter(|path| Some(path.site) == site);
        let commonest = heaviest(through.map(|path| ((path.frames, path.site_frame), path.weight)));
        let Some((site, (frames, site_frame))) = site.zip(commonest) else {
            return ("other locks".to_owned(), vec![]);
        };
        let mut name = self.names[site].clone();
        let frames = frames.into_iter().take_while(|&frame| frame != 0);
        // An offset in a stripped library says little, and the exported function above it says more.
        if self.symbols.calls(site_frame)[0].function.is_none() {
            let mut outer = frames.clone().skip_while(|&frame| frame != site_frame);
            let file_of = |frame: u64| frame >> lockbench_interpose::layout::OFFSET_BITS;
            let in_same_file =
                outer.by_ref().take_while(|&frame| file_of(frame) == file_of(site_frame));
            let mut named =
                in_same_file.filter_map(|frame| self.symbols.calls(frame)[0].function.clone());
            name.extend(named.next().map(|function| format!("{VIA}{function})")));
        }
        let calls =
            frames.filter(|_| with_stack).flat_map(|frame| self.symbols.calls(frame).to_vec());
        (name, calls.map(|call| call.to_string()).collect())
    }

    /// The numbers of the locks, by kind and site.
    ///
    /// A table's shards are taken at several sites, and chance decides which is each shard's commonest.
    /// So a site counts as the one at which the locks that it takes are, together, most often taken.
    pub(crate) fn groups(&self, locks: &BTreeMap<usize, Usage>) -> Vec<Vec<usize>> {
        let kind = |lock: usize| locks.get(&lock).map(|usage| usage.counts.kind);
        let mut takers = grouped(self.paths.iter().flat_map(|(&lock, paths)| {
            paths.iter().map(move |path| ((kind(lock), path.site), lock))
        }));
        takers.values_mut().for_each(Vec::dedup);
        let mut homes = HashMap::new();
        let keyed = locks.keys().map(|&lock| {
            let site = self.site_of(&[lock]).map(|site| (kind(lock), site));
            let home = site.and_then(|site| {
                *homes.entry(site).or_insert_with(|| self.site_of(&takers[&site]))
            });
            ((kind(lock), home), lock)
        });
        let mut groups = Vec::from_iter(grouped(keyed).into_values());
        groups.sort_unstable();
        groups
    }

    /// Each lock with every site by which the table of pthread calls could show it.
    pub(crate) fn lock_sites(&mut self, locks: &BTreeMap<usize, Usage>) -> Vec<(String, usize)> {
        let own = self
            .paths
            .iter()
            .flat_map(|(&lock, paths)| paths.iter().map(move |it| (it.site, lock)));
        let own = BTreeSet::from_iter(own).into_iter();
        let mut sites = Vec::from_iter(own.map(|(site, lock)| (self.names[site].clone(), lock)));
        for group in self.groups(locks) {
            let (site, _) = self.describe(&group, false);
            sites.extend(group.into_iter().map(|lock| (site.clone(), lock)));
        }
        sites
    }

    /// The paths of `lock`, the one by which it was first asked for first.
    pub(super) fn paths(&self, lock: usize) -> &[Path] {
        self.paths.get(&lock).map_or(&[], |paths| paths)
    }
}
