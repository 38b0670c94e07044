//! What one run of a real program found, with its mutexes or its rwlocks swapped for a lock.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Contender, Disturbance, Error, Header, LockKind, Status};

/// One run of the program under one lock. Whatever was not measured is null or empty.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SwappedTrial {
    /// The lock, or one of the baselines.
    #[serde(flatten)]
    pub contender: Contender,
    /// Which repeat of the contender this is, from 0.
    pub repeat: u32,
    /// Which attempt at the repeat this is, from 0.
    pub attempt: u32,
    /// How it ended.
    pub status: Status,
    /// Why, unless it ended well.
    pub reason: Option<String>,
    /// The program's wall time; null unless the trial ended well.
    pub elapsed_ns: Option<u64>,
    /// Its time on CPUs, summed over its threads.
    pub cpu_ns: Option<u64>,
    /// The part of that in the kernel.
    pub system_ns: Option<u64>,
    /// Switches because a thread slept.
    pub voluntary_switches: Option<u64>,
    /// Switches because a thread was preempted or yielded.
    pub involuntary_switches: Option<u64>,
    /// The program's own figure, taken from its output by a pattern.
    pub figure: Option<f64>,
    /// The time for a cache line to cross between CPUs; null with one busy thread or one CPU.
    pub hop_ns: Option<f64>,
    /// The hop just before the program ran.
    pub hop_before_ns: Option<f64>,
    /// The hop just after.
    pub hop_after_ns: Option<f64>,
    /// What spoiled the measurement, if anything did.
    pub disturbances: Vec<Disturbance>,
    /// What served the program's acquisitions; null for the plain program.
    pub acquisitions: Option<Routes>,
    /// Whatever a reader of these figures should know.
    pub warnings: Vec<String>,
}

impl SwappedTrial {
    /// The baseline that is the program with no interposer.
    pub const PLAIN: &str = "plain";
    /// The baseline that is the interposer with glibc's mutex.
    pub const INTERPOSED: &str = "pthread-mutex";
    /// The same with glibc's rwlock.
    pub const INTERPOSED_RWLOCK: &str = "pthread-rwlock";

    /// The baseline of the locks that stand in for `kind`.
    pub fn interposed(kind: LockKind) -> &'static str {
        match kind {
            LockKind::Mutex => Self::INTERPOSED,
            LockKind::Rwlock => Self::INTERPOSED_RWLOCK,
        }
    }

    /// Whether it is of one of the baselines.
    pub fn is_baseline(&self) -> bool {
        [Self::PLAIN, Self::INTERPOSED, Self::INTERPOSED_RWLOCK]
            .contains(&self.contender.lock.as_str())
    }

    /// What it is ranked by, or why it cannot be. That is higher where it did better: runs a second,
    /// or the figure, or the figure's inverse.
    pub fn score(&self, settings: &SwapSettings) -> Result<f64, String> {
        if settings.figure.is_none() {
            let elapsed_ns = self.elapsed_ns.filter(|&ns| ns > 0).ok_or("it has no wall time")?;
            return Ok(1e9 / elapsed_ns as f64);
        }
        match self.figure.ok_or("its output held no figure")? {
            // Locks are compared by ratios, whose sums and squares must stay finite.
            figure if !(1e-29..=1e29).contains(&figure) => {
                Err(format!("its figure was {figure:?}, of which no ratio can be taken"))
            }
            figure if settings.lower_is_better => Ok(figure.recip()),
            figure => Ok(figure),
        }
    }
}

/// How many acquisitions took each route. All but the first two passed through to glibc.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Routes {
    /// Served by the swapped lock alone.
    pub swapped: u64,
    /// Served by the swapped lock and then glibc's, which costs about twice as much: the mutex is
    /// also used with trylock or condition waits.
    pub both: u64,
    /// Trylocks and timed locks, and every acquisition of a rwlock since it met one.
    pub tried: u64,
    /// Wake-ups from a condition wait.
    pub woken: u64,
    /// Of robust or priority mutexes, and locks in shared memory.
    pub special_kind: u64,
    /// Of rwlocks, under a lock that stands in for mutexes.
    pub rwlock: u64,
    /// Of mutexes, under a lock that stands in for rwlocks.
    #[serde(default)]
    pub mutex: u64,
    /// Of locks from a site that was not chosen.
    pub not_chosen: u64,
    /// By a thread that already held the lock.
    pub relocked: u64,
    /// Past the limits on threads or locks.
    pub past_limit: u64,
}

impl Routes {
    /// Every acquisition that was seen.
    pub fn all(self) -> u64 {
        let Self {
            swapped,
            both,
            tried,
            woken,
            special_kind,
            rwlock,
            mutex,
            not_chosen,
            relocked,
            past_limit,
        } = self;
        let counts = [
            swapped,
            both,
            tried,
            woken,
            special_kind,
            rwlock,
            mutex,
            not_chosen,
            relocked,
            past_limit,
        ];
        counts.into_iter().fold(0, u64::saturating_add)
    }
}

/// What a swap was asked to do. It is stored as the header's `sweep`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SwapSettings {
    /// The run's name.
    pub name: String,
    /// The program and its arguments.
    pub command: Vec<String>,
    /// The locks.
    pub locks: Vec<String>,
    /// Those of them that stood in for the program's rwlocks, and not for its mutexes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub for_rwlocks: Vec<String>,
    /// How many times each is run.
    pub repeats: u32,
    /// What decides the order of their turns.
    pub seed: u64,
    /// The site whose locks are swapped; none if all are.
    pub site: Option<String>,
    /// Whether glibc's mutex was always taken as well as the lock.
    pub with_glibc: bool,
    /// The pattern that takes a figure from the program's output. With one, locks are ranked by it.
    pub figure: Option<String>,
    /// Whether a lower figure is the better one.
    pub lower_is_better: bool,
    /// How long a trial may last.
    pub timeout_ns: u64,
    /// The most threads that took locks and were alive at once.
    pub threads: Option<u32>,
    /// How many threads were busy.
    pub busy_threads: Option<u32>,
    /// Where the program loses its time, if the swapped locks have next to none of that. Locks are
    /// then not ranked.
    #[serde(default)]
    pub time_lost_elsewhere: Option<String>,
}

impl SwapSettings {
    /// The settings of a swapped run.
    pub fn of(header: &Header) -> Result<Self, Error> {
        serde_json::from_value(Value::Object(header.sweep.clone()))
            .map_err(|why| Error::SwapSettings(why.to_string()))
    }

    /// What `lock` stood in for.
    pub fn kind_served_by(&self, lock: &str) -> LockKind {
        match self.for_rwlocks.iter().any(|it| it == lock) {
            true => LockKind::Rwlock,
            false => LockKind::Mutex,
        }
    }

    /// What the header holds as its `sweep`.
    pub fn to_map(&self) -> Map<String, Value> {
        let Ok(Value::Object(map)) = serde_json::to_value(self) else {
            unreachable!("a struct of numbers and text is an object")
        };
        map
    }
}
