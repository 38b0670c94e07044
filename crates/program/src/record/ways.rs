//! How the preloaded library is to know some of a recording's locks in another run. It must know each
//! at its first call, which is often far from the site that it was chosen by.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use lockbench_interpose::Way;

use super::Sites;

/// The frame that calls the C library, and one that is further out or the same.
type Frames = [u64; 2];

/// The ways to `chosen`, and to no other of `locks`, the most needed first. Locks are numbered in the
/// order in which they were met.
pub(crate) fn ways_to(
    chosen: &BTreeSet<usize>,
    locks: &BTreeSet<usize>,
    sites: &Sites,
) -> Vec<Way> {
    let mut met_by = HashMap::<Frames, Vec<usize>>::new();
    let mut others_weights = HashMap::<Frames, u64>::new();
    for &lock in locks {
        for (index, path) in sites.paths(lock).iter().enumerate() {
            for &outer in BTreeSet::from_iter(path.frames()) {
                let frames = [path.frames()[0], outer];
                if index == 0 {
                    met_by.entry(frames).or_default().push(lock);
                }
                if !chosen.contains(&lock) {
                    let weight = others_weights.entry(frames).or_default();
                    *weight = weight.saturating_add(path.weight);
                }
            }
        }
    }
    let met = |frames: &Frames| met_by.get(frames).map_or(&[][..], |locks| locks);

    // Whether any lock is met by it, and how much it is used.
    let mut needs = BTreeMap::<Frames, (bool, u64)>::new();
    for &lock in chosen {
        for (index, path) in sites.paths(lock).iter().enumerate() {
            let all = path.frames_from_site().map(|outer| [path.frames()[0], outer]);
            let own = all.clone().find(|frames| !others_weights.contains_key(frames));
            if let Some(frames) = own.or_else(|| all.min_by_key(|frames| met(frames).len())) {
                let (is_first, weight) = needs.entry(frames).or_default();
                (*is_first, *weight) =
                    (*is_first || index == 0, weight.saturating_add(path.weight));
            }
        }
    }
    let mut needs = Vec::from_iter(needs);
    needs.sort_by_key(|&(_, need)| Reverse(need));
    let ways = needs.into_iter().flat_map(|(frames @ [innermost, outer], (_, weight))| {
        let turns = match (others_weights.get(&frames), met(&frames)) {
            (None, _) => vec![None],
            // In another run a thread may win a race, and meet a lock here.
            (Some(&others), []) => {
                Vec::from_iter((weight > others).then_some(Some(0..=Way::LAST_TURN)))
            }
            (_, met) => turns(met, chosen).map(Some).collect(),
        };
        turns.into_iter().map(move |turns| Way { innermost, outer, turns })
    });
    ways.collect()
}

/// Where the chosen ones are among `met`. Any that come after those are taken to be like the last.
fn turns(
    met: &[usize],
    chosen: &BTreeSet<usize>,
) -> impl Iterator<Item = std::ops::RangeInclusive<u64>> {
    let mut end = 0;
    met.chunk_by(|a, b| chosen.contains(a) == chosen.contains(b)).filter_map(move |run| {
        let first = end as u64;
        end += run.len();
        let last = if end == met.len() { Way::LAST_TURN } else { end as u64 - 1 };
        chosen.contains(&run[0]).then_some(first..=last)
    })
}
