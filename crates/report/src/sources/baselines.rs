//! What a swapped run's locks are held against: the plain program, and glibc's own lock of each kind
//! that was swapped, reached as those locks are.

use lockbench_archive::{Run, Status, SwapSettings, SwappedTrial};

const PLAIN: (&str, &str) = (SwappedTrial::PLAIN, "the plain program");
const MUTEX: (&str, &str) = (SwappedTrial::INTERPOSED, "the interposer with glibc's mutex");
const RWLOCK: (&str, &str) =
    (SwappedTrial::INTERPOSED_RWLOCK, "the interposer with glibc's rwlock");

/// The baselines, and the words that explain them.
pub(super) struct Baselines {
    pub references: &'static [(&'static str, &'static str)],
    /// For a table.
    pub key: &'static str,
    /// For a chart.
    pub legend: &'static str,
}

macro_rules! baselines {
    ($references:expr, $names:literal, $locks:literal) => {
        Baselines {
            references: $references,
            key: concat!(
                "plain: the program as it is. ", $names, ": the interposer with glibc's ", $locks,
                ". rank: the places that a lock could hold. time: wall time. /plain: as a multiple of \
                 plain's, repeat by repeat. swapped: the share of acquisitions that the lock served. \
                 *: uses disturbed trials."
            ),
            legend: concat!(
                "plain is the program as it is; ", $names, ", the interposer with glibc's ", $locks, "."
            ),
        }
    };
}

impl Baselines {
    pub(super) fn of(run: &Run<SwappedTrial>, settings: &SwapSettings) -> Self {
        let is_of_mutex =
            |it: &SwappedTrial| it.contender.lock == MUTEX.0 && it.status != Status::Skipped;
        if settings.for_rwlocks.is_empty() {
            baselines!(&[PLAIN, MUTEX], "pthread-mutex", "mutex")
        } else if run.trials.iter().any(is_of_mutex) {
            baselines!(&[PLAIN, MUTEX, RWLOCK], "pthread-mutex, pthread-rwlock", "mutex and rwlock")
        } else {
            baselines!(&[PLAIN, RWLOCK], "pthread-rwlock", "rwlock")
        }
    }
}
