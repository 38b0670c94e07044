//! Running a program under each lock in turn.

mod figure;
mod hops;
mod line_up;
mod repeats;
mod survey;
mod timed_run;
mod trial;

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use lockbench_archive::{FORMAT, Header, Kind, Status, SwapSettings, SwappedTrial};
use lockbench_machine::RunNotice;
use lockbench_sweep::Problem;

pub use figure::Figure;

use crate::contenders::SwappedLock;
use crate::exec::crowding_warning;
use crate::program_host::now_text;
use crate::record::{Family, Sampler, first_probe};
use crate::shared_file::SharedFile;
use crate::{Contenders, Program, ProgramHost};
use hops::Hops;
use line_up::LineUp;
use repeats::LEAST_REPEATS;
use survey::Survey;
use timed_run::Launcher;
use trial::Conditions;

/// A run is ended after so many times the plain one, or so much longer if that is more.
const LIMIT_RATIO: u32 = 10;
const LEAST_GRACE: Duration = Duration::from_secs(2);
const SEED: u64 = 1;

/// What the user asked for, besides the program and the locks.
pub struct SwapOptions {
    /// How often each lock is run.
    pub repeats: Option<u32>,
    /// Further attempts at a disturbed trial.
    pub retries: Option<u32>,
    /// The site whose locks alone are swapped.
    pub site: Option<String>,
    /// What ranks the locks in place of wall time.
    pub figure: Option<Figure>,
    /// How long a run may last.
    pub timeout: Option<Duration>,
}

/// A run that is ready for its trials.
pub struct Swap<'a> {
    conditions: Conditions<'a>,
    /// `None` is the plain program.
    rivals: Vec<Option<&'a SwappedLock>>,
    /// Trials that are settled before the first repeat.
    foregone: Vec<SwappedTrial>,
    header: Header,
    settings: SwapSettings,
    adds_repeats: bool,
    retries: Option<u32>,
}

impl<'a> Swap<'a> {
    /// Runs the program plain, to warm it and to time it, and then recorded. `None` if interrupted.
    pub fn prepare(
        program: &'a Program,
        contenders: &'a Contenders,
        options: SwapOptions,
        host: &'a ProgramHost,
    ) -> Result<Option<Self>, Problem> {
        let SwapOptions { repeats, retries, site, figure, timeout } = options;
        // Each stream's end is kept, and copied to be searched.
        crate::memory_limit::refuse_small_limit(
            figure.as_ref().map_or(0, |_| 4 * figure::SEARCHED_BYTES),
        )?;
        let (started, launcher) = (now_text(), Launcher::new(figure.is_some()));
        let mut conditions = Conditions {
            program,
            host,
            launcher,
            figure,
            limit: timeout,
            survey: Survey::default(),
            hops: Hops::new(host),
        };
        let Some(mut first) = conditions.attempt(None)? else { return Ok(None) };
        if first.status == Status::Crashed {
            let Some(second) = conditions.attempt(None)? else { return Ok(None) };
            first = second;
        }
        match first.elapsed_ns.map(Duration::from_nanos) {
            Some(plain) => {
                conditions.limit = timeout.or(Some((plain * LIMIT_RATIO).max(plain + LEAST_GRACE)));
                let Some(survey) = survey(&conditions, site.as_deref())? else { return Ok(None) };
                conditions.hops.take_if(|_| survey.busy_threads == Some(1));
                conditions.survey = survey;
            }
            None => {
                let warning = "the plain run failed, so no lock was tried";
                conditions.survey.warnings.push(warning.to_owned());
            }
        }
        let line_up = LineUp::new(contenders, &conditions.survey, site.as_deref())?;
        let facts =
            Vec::from_iter(contenders.facts.iter().filter(|it| line_up.has(&it.name)).cloned());
        let for_rwlocks = line_up.for_rwlocks();
        let LineUp { runners, skipped: mut foregone, time_lost_elsewhere, warnings: more } =
            line_up;
        conditions.survey.warnings.extend(more);
        let mut rivals = Vec::from_iter([None].into_iter().chain(runners.into_iter().map(Some)));
        if first.elapsed_ns.is_none() {
            rivals.clear();
            foregone.push(first);
        }

        let settings = SwapSettings {
            name: program.short_name(),
            command: program.words(),
            locks: facts.iter().map(|lock| lock.name.clone()).collect(),
            for_rwlocks,
            repeats: repeats.unwrap_or(LEAST_REPEATS),
            seed: SEED,
            site,
            with_glibc: contenders.with_glibc,
            figure: conditions.figure.as_ref().map(|figure| figure.pattern().to_owned()),
            lower_is_better: conditions
                .figure
                .as_ref()
                .is_some_and(|figure| figure.lower_is_better),
            timeout_ns: conditions.limit.unwrap_or_default().as_nanos() as u64,
            threads: conditions.survey.threads,
            busy_threads: conditions.survey.busy_threads,
            time_lost_elsewhere,
        };
        let mut header = Header {
            format: FORMAT,
            kind: Kind::Swapped,
            started: Some(started),
            host: host.archived(),
            sweep: settings.to_map(),
            locks: facts,
            planned_trials: foregone.len() + rivals.len() * settings.repeats as usize,
            ..Header::default()
        };
        let adds_repeats = repeats.is_none() && settings.time_lost_elsewhere.is_none();
        header.warnings = warnings(&conditions, &rivals, &header);
        Ok(Some(Self { conditions, rivals, foregone, header, settings, adds_repeats, retries }))
    }

    /// What is known before the first trial.
    pub fn header(&self) -> &Header {
        &self.header
    }
}

/// `None` if lockbench was interrupted.
fn survey(conditions: &Conditions, site: Option<&str>) -> Result<Option<Survey>, Problem> {
    let Conditions { program, host, launcher, limit, .. } = conditions;
    let shared = SharedFile::new(host)?;
    shared.takes_no_stacks.store(site.is_none().into(), Relaxed);
    let _first_probe = first_probe();
    let mut sampler =
        Sampler::new(Family::of_children(), &shared, host.cpus().len(), Instant::now(), true);
    let command = shared.command(program, host, None);
    let Some(run) = launcher.run_beside(command, *limit, || sampler.sample())? else {
        return Ok(None);
    };
    let history = sampler.finish(run.elapsed);
    let survey = Survey::read(&shared, program, site, (&history, run.ended.cpu_ns), host);
    let Some(why) = run.failure() else { return survey.map(Some) };
    let own_part = crate::obstacles::own_part_in(&shared, run.ended.status);
    let why = own_part.map_or(why.clone(), |own_part| format!("{why}; {own_part}"));
    let warning = format!("the run that looks at the program's threads and sites failed: {why}");
    let survey = match site {
        Some(_) => survey.map_err(|_| Problem::new(&warning))?.only_ways(),
        None => Survey::default(),
    };
    Ok(Some(Survey { warnings: vec![warning], ..survey }))
}

fn warnings(
    conditions: &Conditions,
    rivals: &[Option<&SwappedLock>],
    header: &Header,
) -> Vec<String> {
    let mut warnings = conditions.survey.warnings.clone();
    let cpus = conditions.host.cpus();
    let usable =
        header.host.cpu_quota.map_or(cpus.len(), |quota| (quota.ceil() as usize).min(cpus.len()));
    let mut spinning =
        Vec::from_iter(rivals.iter().flatten().filter(|it| it.spins).map(|it| &*it.contender.lock));
    spinning.dedup();
    let threads = conditions.survey.busy_threads.unwrap_or(0) as usize;
    if threads > usable && !spinning.is_empty() {
        warnings.push(crowding_warning(&spinning, threads, usable));
    }
    if let Some(id) = RunNotice::others_on(&cpus).first() {
        warnings.push(format!("another lockbench run, process {id}, is using the same CPUs, and each will slow the other"));
    }
    warnings
}
