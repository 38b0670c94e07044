//! Who held a lock while others waited, as far as that can be seen from outside.
//!
//! glibc's mutex names its holder. Another lock's is the one thread, if there is only one, that is in
//! a function which calls the same lock function as the waiter did.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::cause::Cause;
use super::naming::{Namer, Whereabouts};
use crate::record::sampler::{Doing, History, Place, Sighting};

/// Of one activity's waiters, how many were seen with which holder.
#[derive(Default)]
pub(super) struct Holders {
    pub waiters: f64,
    pub held_at: FxHashMap<Whereabouts, f64>,
    /// The holder was itself waiting for work, so the waiters were next in line for that.
    pub holder_idle: f64,
}

impl Holders {
    /// The share of the waiting that is rest. A pool's lock is also seen in passing from one to the next.
    pub(super) fn idle_share(&self) -> f64 {
        const NEARLY_ALL: f64 = 0.8;
        Some(self.holder_idle / self.waiters).filter(|&share| share < NEARLY_ALL).unwrap_or(1.0)
    }
}

struct Search<'a, 'b, 'c> {
    history: &'a History,
    causes: &'a [Cause],
    namer: &'a mut Namer<'b, 'c>,
    /// By the waiter's call and the other's stack.
    found: FxHashMap<(Option<Place>, u32), Option<Whereabouts>>,
}

/// By the waiters' activity.
pub(super) fn holders(
    history: &History,
    causes: &[Cause],
    namer: &mut Namer,
) -> FxHashMap<u32, Holders> {
    let mut search = Search { history, causes, namer, found: FxHashMap::default() };
    let mut all = FxHashMap::<u32, Holders>::default();
    for moment in &history.moments.all {
        let (mut waiting, mut others) =
            (BTreeMap::<_, f64>::new(), FxHashMap::<_, Vec<_>>::default());
        for seen in moment {
            let waits =
                matches!(history.activities[seen.activity].doing, Doing::Sleep(_) | Doing::Spin(_));
            if waits && causes[seen.activity as usize].is_lock() {
                *waiting.entry((seen.activity, seen.process, seen.holder)).or_default() += 1.0;
            } else {
                others.entry(seen.process).or_default().push(seen);
            }
        }
        let mut by_id = FxHashMap::default();
        if waiting.keys().any(|&(_, _, named)| named != 0) {
            by_id.extend(moment.iter().map(|it| ((it.process, it.own_id), it)));
        }
        // Waiters that each have a futex of their own differ in nothing else.
        let mut known = FxHashMap::default();
        for ((activity, process, named), count) in waiting {
            let holders = all.entry(activity).or_default();
            holders.waiters += count;
            let named = by_id.get(&(process, named)).copied();
            let key = (history.activities[activity].stack, process, named.map(|it| it.own_id));
            let others = others.get(&process).map_or(&[][..], |it| it);
            match known.entry(key).or_insert_with(|| search.holder(activity, named, others)) {
                Some((Cause::ForWork, _)) => holders.holder_idle += count,
                Some((_, held_at)) => *holders.held_at.entry(held_at.clone()).or_default() += count,
                None => {}
            }
        }
    }
    all
}

impl Search<'_, '_, '_> {
    fn holder(
        &mut self,
        waiter: u32,
        named: Option<&Sighting>,
        others: &[&Sighting],
    ) -> Option<(Cause, Whereabouts)> {
        let Self { history, causes, .. } = *self;
        let stack = history.activities[waiter].stack;
        let lock_call = causes[waiter as usize].lock_call();
        let waiting = self.namer.stack(stack);
        let frame = waiting.site_index(lock_call).and_then(|index| waiting.0[index].frame);
        let call = frame.map(|frame| history.stacks.all[stack].places[frame]);
        let cause = |seen: &Sighting| causes[seen.activity as usize];
        if let Some(seen) = named {
            let stack = Some(history.activities[seen.activity].stack).filter(|&it| it != 0)?;
            let taken_at = self.taken_at(call, stack).or_else(|| self.taken_at(None, stack));
            return Some((
                cause(seen),
                taken_at.unwrap_or_else(|| self.namer.stack(stack).whereabouts(None)),
            ));
        }
        call?;
        let possible = others.iter().filter_map(|seen| {
            Some((cause(seen), self.taken_at(call, history.activities[seen.activity].stack)?))
        });
        let mut possible = Vec::from_iter(possible);
        // The rest of a pool are at their work, in the same function.
        if let Some(idle) = possible.iter().position(|it| it.0 == Cause::ForWork) {
            return Some(possible.swap_remove(idle));
        }
        // A thread that was not seen could be the one.
        possible.pop().filter(|_| possible.is_empty() && others.iter().all(|it| it.activity != 0))
    }

    /// Where a thread with `stack` has made a call like the waiter's, or else has taken any pthread
    /// lock, in a function that it is still in.
    fn taken_at(&mut self, like: Option<Place>, stack: u32) -> Option<Whereabouts> {
        let Self { history, namer, found, .. } = self;
        let find = || {
            let places = &history.stacks.all[stack].places;
            let (index, taken) = places.iter().enumerate().find_map(|(index, &place)| {
                like.is_none_or(|it| it.image() == place.image()).then_some(())?;
                let code = history.stacks.images.at(place)?.code()?;
                let mut calls = code.calls_around(place.address());
                calls.retain(|&(_, target)| match like {
                    Some(like) => Some(target) == code.callee(like.address()),
                    None => code.takes_lock(target),
                });
                // A compiler moves the slow way to a lock out of line, so only a lone call is sure.
                let [(taken, _)] = calls[..] else {
                    return (!calls.is_empty()).then_some((index, place));
                };
                Some((index, Place::new(place.image()?, taken)))
            })?;
            Some(namer.places(&[&[taken], &places[index + 1..]].concat()).whereabouts(None))
        };
        found.entry((like, stack)).or_insert_with(find).clone()
    }
}
