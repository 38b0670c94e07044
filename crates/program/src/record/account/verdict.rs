//! Whether locks matter. They are said not to only when the time is accounted for.

use lockbench_archive::Profile;

use super::losses::Books;
use super::naming::Namer;
use super::rows::Saving;
use crate::record::sampler::Doing;

/// Of the time that threads run or are held up. Sampling for a second cannot tell much less from none.
const SHARE_THAT_MATTERS: f64 = 0.05;
/// Unless it is under this share of the run, as when threads mostly wait for input. Few runs can be
/// repeated more closely.
const SHARE_OF_RUN_THAT_MATTERS: f64 = 0.02;
/// One thread may be what all the others are for.
const SHARE_OF_ONE_THREAD: f64 = 0.2;
/// Two samples.
const LEAST_NS: f64 = 2e6;
/// A program that ends sooner may be gone before the first look.
const LONGEST_UNSEEN_NS: u64 = 500_000_000;
/// With this share of the working time spent waiting for a CPU while another was idle, threads took
/// turns and seldom met.
const STACKED: f64 = 0.3;
/// Of threads at a pthread lock.
const MANY_MEETINGS: u64 = 100;

const SHORT: &str = "its threads met at locks, and would have met more had other work not kept them from \
    running together; record it on an idle machine";
const ON_ONE_CPU: &str =
    "its threads met at locks, but the scheduler mostly kept them on one CPU; record it again";
const GO: &str = "the program is written in Go, whose goroutines wait for locks without their threads; \
    its own mutex profile shows that (`runtime.SetMutexProfileFraction`, then `go tool pprof`)";
const HIDDEN: &str = "the kernel does not let this user see where the program's threads sleep, because \
    it is another user's, has changed its user, or kernel.yama.ptrace_scope forbids it";

pub(super) fn judge(profile: &mut Profile, books: &Books, saving: &Saving, namer: &mut Namer) {
    let history = saving.evidence.history;
    let (lost, working) = (books.lost(), books.running + books.lost());
    let (most_unknown, unseen) =
        (books.unknown.iter().max_by(|a, b| a.1.total_cmp(b.1)), books.unsampled);
    let unknown = books.unknown.values().sum::<f64>() + unseen;
    let is_much = |ns: f64| ns >= LEAST_NS && ns >= SHARE_THAT_MATTERS * working;
    let matter = is_much(lost)
        && saving.ns(books.losses.iter()) >= SHARE_OF_RUN_THAT_MATTERS * saving.active_ns
        || books.worst_thread >= (SHARE_OF_ONE_THREAD * saving.active_ns).max(10.0 * LEAST_NS)
        || !profile.deadlocks.is_empty();

    let met = saving.evidence.locks.values().map(|it| it.counts.contended + it.counts.failed_tries);
    let threads_met = lost >= LEAST_NS.max(SHARE_THAT_MATTERS / 5.0 * working)
        || met.sum::<u64>() >= MANY_MEETINGS;
    let were_stacked =
        books.queued.min(saving.evidence.idle_ns()) >= (STACKED * working).max(50.0 * LEAST_NS);
    let doubt = match (most_unknown, &history.probe_refusal) {
        _ if history.has_go => Some(GO.to_owned()),
        _ if history.threads.is_empty() && history.elapsed_ns > LONGEST_UNSEEN_NS => {
            Some(HIDDEN.to_owned())
        }
        _ if saving.evidence.was_short_of_cpus && threads_met && !matter => Some(SHORT.to_owned()),
        _ if were_stacked && lost >= LEAST_NS / 2.0 && !matter => Some(ON_ONE_CPU.to_owned()),
        _ if !is_much(lost + unknown) || unknown < lost / 4.0 => None,
        (Some((&activity, &ns)), _) if ns > unseen => {
            let seen = &history.activities[activity];
            let site = namer.stack(seen.stack).whereabouts(None).site;
            Some(match seen.doing {
                Doing::Hidden if history.activities.is_full() => {
                    "its threads wait in too many different ways to keep".to_owned()
                }
                Doing::Hidden => HIDDEN.to_owned(),
                Doing::Sleep(_) => {
                    format!(
                        "threads wait at {site}, and how much of that is for a lock cannot be told"
                    )
                }
                _ => format!("threads spin at {site}, which may be for a lock or for each other"),
            })
        }
        (_, Some(why)) => Some(format!(
            "running threads could not be sampled, so spinning and short waits were not seen: {why}{}",
            match why.kind() {
                std::io::ErrorKind::PermissionDenied =>
                    "; `sysctl kernel.perf_event_paranoid=2` allows it",
                _ => "",
            }
        )),
        _ if history.blind_ns > history.elapsed_ns / 4 => Some(
            "so many threads wanted the CPUs that lockbench seldom got one; record for longer"
                .to_owned(),
        ),
        _ => Some("its threads ran too briefly to be sampled".to_owned()),
    };
    profile.lost_share = Some(lost / working.max(1.0));
    profile.lock_time_share =
        Some((books.worst_thread / history.elapsed_ns.max(1) as f64).min(1.0));
    let is_gos_scheduler = history.has_go
        && profile.blocking.first().is_some_and(|it| it.site.starts_with("runtime."));
    match doubt {
        Some(why) if matter && !is_gos_scheduler => {
            profile.warnings.push(format!("locks may cost more than is shown: {why}"));
            profile.locks_matter = Some(true);
        }
        Some(why) => (profile.why_not_known, profile.lock_time_share) = (Some(why), None),
        None => profile.locks_matter = Some(matter),
    }
}
