//! Where each lock is taken, and which locks belong together.
//!
//! A path's site is its innermost call that is not in a wrapper. A lock's is its commonest path's.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::Hash;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_archive::LockKind;
use lockbench_interpose::layout::{CHOICES, FRAMES, Shared};

use super::symbols::{Call, Symbols};
use super::usage::Usage;
use super::wrappers::{Taking, Wrappers, without_brackets};

/// Begins the part of a site's name that may differ between recordings.
const VIA: &str = " (via ";

struct Path {
    frames: [u64; FRAMES],
    weight: u64,
    /// An index into the names.
    site: usize,
    /// The frame that it is in.
    site_frame: u64,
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

    /// The mutexes that are taken at a site whose name has `text` in it.
    pub(crate) fn mutexes_at(&self, text: &str, locks: &BTreeMap<usize, Usage>) -> BTreeSet<usize> {
        let text = text.split(VIA).next().unwrap_or(text).trim();
        // A table may have shortened the function, and the place alone is enough.
        let place = text.strip_suffix(')').and_then(|it| it.rsplit_once(" (")).map(|it| it.1);
        let text = place.filter(|it| it.contains([':', '+']) && !it.contains(')')).unwrap_or(text);
        let matches = Vec::from_iter(self.names.iter().map(|name| {
            [name, &without_brackets(name)].iter().any(|name| has_whole_words(name, text))
        }));
        let mut chosen = BTreeSet::new();
        for group in
            self.groups(locks).into_iter().filter(|it| locks[&it[0]].counts.kind == LockKind::Mutex)
        {
            let is_whole = self.site_of(&group).is_some_and(|site| matches[site]);
            chosen.extend(
                group.into_iter().filter(|&lock| {
                    is_whole || self.paths_of(&[lock]).any(|path| matches[path.site])
                }),
            );
        }
        chosen
    }

    /// The ways by which the library is to know `chosen` in another run, as [`Shared::choices`] has them.
    pub(crate) fn ways_to(&self, chosen: &BTreeSet<usize>) -> Vec<[u64; 2]> {
        let mut leads = BTreeMap::<[u64; 2], i128>::new();
        for (lock, paths) in &self.paths {
            let sign = if chosen.contains(lock) { 1 } else { -1 };
            for path in paths.iter().filter(|path| path.frames[0] != 0) {
                *leads.entry([path.frames[0], path.site_frame]).or_default() +=
                    sign * i128::from(path.weight);
            }
        }
        let mut ways = Vec::from_iter(leads.into_iter().filter(|&(_, lead)| lead > 0));
        ways.sort_by_key(|&(_, lead)| -lead);
        ways.into_iter().take(CHOICES).map(|(way, _)| way).collect()
    }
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
fn a_site_is_named_by_whole_words() {
    let name = "Table::output(int) (a.c:123)";
    for text in [name, "output", "Table::output", "a.c:123", "a.c"] {
        assert!(has_whole_words(name, text), "{text}");
    }
    for text in ["put", "a.c:12", "Tab", ""] {
        assert!(!has_whole_words(name, text), "{text}");
    }
}
