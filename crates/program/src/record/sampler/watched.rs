//! One live thread: looking at it, and booking the time since the last look.

use lockbench_interpose::layout::Awaited;
use lockbench_machine::observed::{
    Process, STACK_BYTES, SchedulerTimes, SystemCall, Thread, ThreadState,
};
use rustc_hash::FxHashMap;

use super::activity::{Activity, Doing, FUTEX_COMMAND, Futex, Need, Sleep};
use super::history::{History, Named, Sighting, Spell, ThreadHistory};
use super::probing::Probing;
use super::stacks::{AddressSpace, Registers};

/// A thread that has run for less has done nothing but start.
const START_NS: u64 = 5_000_000;
/// With so many ways to sleep, a thread's futexes are no longer told apart; with 8 times, nothing is.
const MANY_SLEEPS: usize = 256;
const MOST_KNOWN_PLACES: usize = 4096;

/// What the threads of one process share.
pub(super) struct WatchedProcess {
    pub space: AddressSpace,
    pub has_own_ids: bool,
    /// Whether it was stopped, and until when that is trusted.
    was_stopped: (bool, u64),
    /// The last stack that was seen whole, by its `pc` and its `sp` or futex.
    known_stacks: FxHashMap<(u64, u64), u32>,
}

impl WatchedProcess {
    pub(super) fn new(process: Process) -> Self {
        let (space, has_own_ids) = (AddressSpace::new(process), process.has_own_ids());
        Self { space, has_own_ids, was_stopped: (false, 0), known_stacks: FxHashMap::default() }
    }

    fn is_stopped(&mut self, now_ns: u64, thread: &Thread) -> bool {
        const TRUSTED_NS: u64 = 500_000;
        if now_ns >= self.was_stopped.1 {
            self.was_stopped = (thread.is_stopped(), now_ns + TRUSTED_NS);
        }
        self.was_stopped.0
    }
}

pub(super) struct Watched {
    thread: Thread,
    pub history: ThreadHistory,
    state: ThreadState,
    times: Option<SchedulerTimes>,
    /// Since when it has been runnable with no turn. The scheduler has not counted that yet.
    queued_since_ns: Option<u64>,
    pub probing: Probing,
    pub next_look_ns: u64,
}

impl Watched {
    /// One that `is_new` was started after `since_ns`. Another's time counts from then.
    pub(super) fn new(thread: Thread, history: ThreadHistory, is_new: bool) -> Self {
        let times = if is_new { Some(SchedulerTimes::default()) } else { thread.times() };
        Self {
            thread,
            history,
            state: ThreadState::Gone,
            times,
            queued_since_ns: None,
            probing: Probing::default(),
            next_look_ns: 0,
        }
    }

    pub(super) fn is_runnable(&self) -> bool {
        self.state == ThreadState::Runnable
    }

    /// For how long it has slept without a break.
    pub(super) fn asleep_ns(&self) -> u64 {
        self.history.last_sleep.as_ref().map_or(0, Spell::length_ns)
    }

    pub(super) fn sighting(&self) -> Sighting {
        let ThreadHistory { own_id, process, last_sleep, .. } = &self.history;
        let (activity, holder) = last_sleep
            .as_ref()
            .map_or((self.probing.activity, 0), |it| (it.activity, it.names.holder));
        Sighting { own_id: *own_id, process: *process, activity, holder }
    }

    /// Says whether it is still there. `awaited` asks the preloaded library about a thread.
    pub(super) fn look(
        &mut self,
        now_ns: u64,
        process: &mut WatchedProcess,
        all: &mut History,
        awaited: &mut dyn FnMut(u32) -> Option<Awaited>,
    ) -> bool {
        let (state, times) = (self.thread.state(), self.thread.times());
        let (since_ns, is_first) = (self.history.life_ns.end, self.state == ThreadState::Gone);
        let half_ns = (now_ns - since_ns) / 2;
        let is_unmoved = state == self.state && times == self.times && !is_first;
        let is_counted = times.is_some_and(|it| it.turns > 0);
        match &mut self.history.last_sleep {
            Some(spell) if is_unmoved && is_counted => {
                if spell.length_ns() == 0 && process.is_stopped(now_ns, &self.thread) {
                    let stopped =
                        Activity { doing: Doing::Sleep(Sleep::Other), ..Activity::default() };
                    spell.activity = all.activities.number(stopped, Need::Great);
                }
                self.history.sleeps.entry(spell.activity).or_default().certain_ns +=
                    now_ns - since_ns;
                spell.time_ns.end = now_ns;
                if let ThreadState::Asleep(call) = state {
                    spell.names = named_by(&call, Process(self.history.id));
                }
                if self.times.is_some_and(|it| it.running_ns < START_NS)
                    && self
                        .history
                        .first_sleep
                        .as_ref()
                        .is_none_or(|first| first.length_ns() < spell.length_ns())
                {
                    self.history.first_sleep = Some(spell.clone());
                }
            }
            _ => {
                self.book_spell(all);
                self.book_sample(since_ns..since_ns + half_ns, all);
                if state == ThreadState::Gone {
                    self.history.life_ns.end += half_ns;
                    self.history.tail_ns = if self.is_runnable() { now_ns - since_ns } else { 0 };
                    self.state = state;
                    return false;
                }
                self.state = state;
                self.history.last_sleep = self.spell(now_ns, process, all, awaited);
                self.book_sample(since_ns + half_ns..now_ns, all);
            }
        }
        self.queued_since_ns = self
            .is_runnable()
            .then(|| self.queued_since_ns.filter(|_| is_unmoved).unwrap_or(now_ns));
        self.book_scheduler(times, since_ns..now_ns, all);
        (self.history.life_ns.end, self.history.seen_ns) = (now_ns, now_ns);
        true
    }

    /// Once for the whole of a sleep, since it may lie in many steps.
    fn book_spell(&self, all: &mut History) {
        if let Some(spell) = self.history.last_sleep.as_ref().filter(|it| it.length_ns() > 0) {
            all.steps.add(spell.time_ns.clone(), spell.activity, spell.length_ns() as f64);
        }
    }

    /// Books `time_ns` to the state at its one end.
    fn book_sample(&mut self, time_ns: std::ops::Range<u64>, all: &mut History) {
        let ns = time_ns.end - time_ns.start;
        if let Some(spell) = &self.history.last_sleep {
            self.history.sleeps.entry(spell.activity).or_default().sampled_ns += ns;
            all.steps.add(time_ns, spell.activity, ns as f64);
        } else if self.is_runnable() {
            self.history.seen_runnable_ns += ns;
        }
    }

    fn book_scheduler(
        &mut self,
        now: Option<SchedulerTimes>,
        time_ns: std::ops::Range<u64>,
        all: &mut History,
    ) {
        let Some((now, before)) = now.zip(self.times).filter(|(now, before)| now != before) else {
            self.times = self.times.or(now);
            return;
        };
        let running_ns = now.running_ns.saturating_sub(before.running_ns);
        // Some of a wait for a CPU may lie before the recording.
        let queued_ns = now.queued_ns.saturating_sub(before.queued_ns).min(time_ns.end);
        self.history.running_ns += running_ns;
        self.history.queued_ns += queued_ns;
        self.history.turns += now.turns.saturating_sub(before.turns);
        self.times = Some(now);
        let from = |ns: u64| time_ns.start.min(time_ns.end.saturating_sub(ns))..time_ns.end;
        all.steps
            .spread(from(running_ns), |step, share| step.running_ns += share * running_ns as f64);
        all.steps.spread(from(queued_ns), |step, share| step.queued_ns += share * queued_ns as f64);
    }

    /// The sleep that it is in, if it is asleep.
    fn spell(
        &mut self,
        now_ns: u64,
        process: &mut WatchedProcess,
        all: &mut History,
        awaited: &mut dyn FnMut(u32) -> Option<Awaited>,
    ) -> Option<Spell> {
        let (activity, names) = match self.state {
            ThreadState::Asleep(call) => {
                let (mut sleep, word) = Sleep::of(&call, self.history.process);
                let (awaited, memory) = (awaited(self.history.own_id), Process(self.history.id));
                let names = named_by(&call, memory);
                let stack = self.sleeping_stack(&call, Doing::Sleep(sleep), process, all);
                let runtime = process.space.runtime.as_ref().zip(word);
                if runtime.is_some_and(|(it, word)| it.is_interpreter_lock(&memory, word.1)) {
                    sleep = Sleep::Interpreter;
                }
                let word = word.filter(|_| self.history.sleeps.len() < MANY_SLEEPS);
                (Activity { doing: Doing::Sleep(sleep), stack, word, awaited }, names)
            }
            ThreadState::Hidden => Default::default(),
            _ => return None,
        };
        let number = all.activities.number(activity, Need::Great);
        let sleeps = &mut self.history.sleeps;
        let has_room = sleeps.len() < 8 * MANY_SLEEPS || sleeps.contains_key(&number);
        let activity = if has_room { number } else { 0 };
        sleeps.entry(activity).or_default().spells += 1;
        Some(Spell { activity, time_ns: now_ns..now_ns, names })
    }

    fn sleeping_stack(
        &self,
        call: &SystemCall,
        doing: Doing,
        WatchedProcess { space, known_stacks, .. }: &mut WatchedProcess,
        all: &mut History,
    ) -> u32 {
        space.thread = Process(self.history.id);
        let mut bytes = [0; 2 * STACK_BYTES];
        let length = space.thread.read(call.sp, &mut bytes);
        let registers = Registers { pc: call.pc, sp: call.sp, fp: 0, link: 0 };
        let keys = [(call.pc, call.sp), (call.pc, call.arguments[0])];
        // If it woke meanwhile, the copy may be of any later moment.
        if self.thread.state() != self.state {
            let known = keys.iter().find_map(|key| known_stacks.get(key).copied());
            let doing = Doing::Work;
            return known.unwrap_or_else(|| all.stacks.unwind(space, 0, doing, registers, &[]));
        }
        let stack =
            all.stacks.unwind(space, self.history.own_id, doing, registers, &bytes[..length]);
        if known_stacks.len() >= MOST_KNOWN_PLACES {
            known_stacks.clear();
        }
        known_stacks.extend(keys.map(|key| (key, stack)));
        stack
    }

    pub(super) fn into_history(mut self, all: &mut History) -> ThreadHistory {
        if self.state != ThreadState::Gone {
            self.book_spell(all);
        }
        self.probing.close();
        self.probing.book(&mut self.history);
        let time_ns = self.queued_since_ns.unwrap_or(u64::MAX)..self.history.life_ns.end;
        if let queued_ns @ 1.. = time_ns.end.saturating_sub(time_ns.start) {
            self.history.queued_ns += queued_ns;
            all.steps.spread(time_ns, |step, share| step.queued_ns += share * queued_ns as f64);
        }
        self.history
    }
}

/// What glibc keeps in or beside the futex of a mutex, a rwlock or a thread.
fn named_by(call: &SystemCall, memory: Process) -> Named {
    const THREAD_ID: u32 = (1 << 30) - 1;
    let [address, operation, value, ..] = call.arguments;
    let (Sleep::Futex { style, .. }, _) = Sleep::of(call, 0) else { return Named::default() };
    let word_at = |offset: u64| {
        let mut bytes = [0; 4];
        memory.read(address.wrapping_add(offset), &mut bytes);
        u32::from_ne_bytes(bytes)
    };
    let holder = match (style, value as u32) {
        (Futex::Mutex, _) if operation & FUTEX_COMMAND == 0 => word_at(8),
        (Futex::Mutex, _) => word_at(0) & THREAD_ID,
        // The two futexes of a rwlock lie before its writer.
        (_, 2 | 3) => word_at(16 - address % 8),
        // A robust mutex has its holder in its word, beside a flag for sleepers.
        (_, word @ 0x8000_0001..0xc000_0000) => word & THREAD_ID,
        _ => 0,
    };
    Named { holder, joined: value as u32 }
}
