//! Futexes that threads take turns at, which is how a lock looks from outside.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::record::sampler::{History, Word};

/// Fewer show no habit.
const FEW_MOMENTS: u32 = 10;

/// The two futexes of a condition lie side by side.
pub(super) fn pair_of(Word(process, address): Word) -> Word {
    Word(process, address & !7)
}

/// The futexes that several threads often wait on, but next to never all at once. One of a lock's
/// users always has it, whereas a pool's threads may all be idle.
pub(super) fn taken_in_turns(history: &History) -> FxHashSet<Word> {
    let word_of = |activity: u32| history.activities[activity].word.map(pair_of);
    let mut words_of_thread = FxHashMap::<_, FxHashSet<Word>>::default();
    for seen in history.moments.all.iter().flatten() {
        words_of_thread
            .entry((seen.process, seen.own_id))
            .or_default()
            .extend(word_of(seen.activity));
    }
    // For each: the moments with a waiter, those with nothing else, and the sleeps that were seen.
    let mut counts = FxHashMap::<Word, (u32, u32, u32)>::default();
    for moment in &history.moments.all {
        let mut present = FxHashMap::<Word, (u32, u32)>::default();
        moment
            .iter()
            .filter_map(|it| word_of(it.activity))
            .for_each(|it| present.entry(it).or_default().0 += 1);
        for word in moment.iter().flat_map(|it| &words_of_thread[&(it.process, it.own_id)]) {
            present.entry(*word).and_modify(|(_, users)| *users += 1);
        }
        for (word, (waiting, users)) in present.into_iter().filter(|(_, (_, users))| *users > 1) {
            let (some, all, ..) = counts.entry(word).or_default();
            (*some, *all) = (*some + 1, *all + u32::from(waiting == users));
        }
    }
    for (&activity, slept) in history.threads.iter().flat_map(|it| &it.sleeps) {
        word_of(activity)
            .and_then(|word| counts.get_mut(&word))
            .into_iter()
            .for_each(|it| it.2 += slept.spells as u32);
    }
    let in_turns = counts
        .into_iter()
        .filter(|&(_, (some, all, spells))| some.min(spells) >= FEW_MOMENTS && all * 20 < some);
    in_turns.map(|(word, _)| word).collect()
}
