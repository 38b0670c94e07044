//! The commands that read archives: `report`, `compare`, `export` and `merge`.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use lockbench_archive::{Archive, Journal, Profile, Stored};
use lockbench_report::{Comparison, Error, Format, Report, Screen};

use crate::args::{self, ExportFormat, Output};
use crate::outcome::{Failure, Outcome, Result, printed};
use crate::{folder, sweep_copy, terminal};

/// The lines of a brief output. They leave ten of a screen of 60 for warnings and progress.
const BRIEF_LINES: usize = 49;
/// The part of them that a comparison of two builds takes.
const LINES_FOR_BUILDS: usize = 24;

/// Runs drift apart, and builds that take turns do not, so a smaller change can be trusted.
const THRESHOLD_BETWEEN_RUNS: f64 = 0.05;
const THRESHOLD_BETWEEN_BUILDS: f64 = 0.02;

fn screen(full: bool, lines: usize) -> Screen {
    Screen { width: terminal::width(), height: (!full).then_some(lines) }
}

pub(super) fn compare_builds(archive: &Archive, threshold: Option<f64>) -> Result<Comparison> {
    Ok(lockbench_report::compare_builds(archive, threshold.unwrap_or(THRESHOLD_BETWEEN_BUILDS))?)
}

/// How a command that was told to fail on a regression ends.
pub(super) fn regression_outcome(comparison: &Comparison) -> Result {
    if let Some(why) = comparison.untested().filter(|_| !comparison.regressed()) {
        return Err(Failure::BadInput(format!("the gate cannot pass: {why}")));
    }
    if !comparison.decided_any() {
        terminal::warn(
            "the gate decided nothing, so its passing says nothing\n  \
             hint: give it more `repeats`, or work such as `--critical 1us`",
        );
    }
    Ok(if comparison.regressed() { Outcome::FoundFault } else { Outcome::Done })
}

/// Prints the table and writes the report. Neither is lost because the other cannot be made.
///
/// A run against another build opens with their comparison, at `threshold`.
pub(super) fn present(
    archives: &[Archive],
    folder: &Path,
    Output { full, png }: Output,
    threshold: Option<f64>,
) -> Result<()> {
    let builds = match archives {
        [only] if only.header().against.is_some() => {
            compare_builds(only, threshold)?.to_text(screen(full, LINES_FOR_BUILDS)) + "\n"
        }
        _ => String::new(),
    };
    let room = BRIEF_LINES.saturating_sub(builds.lines().count());
    let report = Report::of(archives)?;
    let table = terminal::print(builds + &report.table(screen(full, room)));
    let page = report.write(folder, png).map_err(unwritten)?;
    terminal::note(format!("report: {}", page.display()));
    table.map(drop)
}

pub(super) fn report(args: &args::Report) -> Result {
    let archives = match &args.dirs[..] {
        [only] => match Stored::open(only)? {
            Stored::Run(archive) => vec![archive],
            Stored::Profile(profile) => return report_profile(&profile, only, args),
        },
        several => open_all(several)?,
    };
    match &archives[..] {
        [only] if args.json => return terminal::print_json(&lockbench_report::standings(only)?),
        _ if args.json => return Err(Failure::BadInput("--json takes one run".into())),
        _ => {}
    }
    let claim;
    let folder = match (&args.out, &args.dirs[..]) {
        (Some(out), _) => {
            let is_another_run = Archive::open(out).is_ok_and(|there| archives != [there]);
            if is_another_run {
                return Err(Failure::BadInput(format!(
                    "{} holds a run, whose report this one would replace\n  hint: choose another folder",
                    out.display()
                )));
            }
            out.clone()
        }
        (None, [file]) if !file.is_dir() => folder_of(file),
        (None, [dir]) => {
            Journal::publish_abandoned(dir, &archives[0]).unwrap_or_else(terminal::warn);
            dir.clone()
        }
        (None, _) => {
            claim = folder::claim(None, "overlay", "")?;
            claim.folder().to_owned()
        }
    };
    present(&archives, &folder, args.output, None).map(|()| Outcome::Done)
}

pub(super) fn open_all(paths: &[PathBuf]) -> Result<Vec<Archive>> {
    paths.iter().map(|path| Ok(Archive::open(path)?)).collect()
}

fn folder_of(path: &Path) -> PathBuf {
    if path.is_dir() { path.to_owned() } else { Path::new(".").join(path).with_file_name("") }
}

fn report_profile(profile: &Profile, path: &Path, args: &args::Report) -> Result {
    if args.json {
        return terminal::print_json(profile);
    }
    let screen = screen(args.output.full, BRIEF_LINES);
    let table = terminal::print(lockbench_report::profile_text(profile, true, screen));
    profile.warnings.iter().for_each(terminal::warn);
    let folder = args.out.clone().unwrap_or_else(|| folder_of(path));
    let page = lockbench_report::write_profile_page(profile, &folder).map_err(unwritten)?;
    terminal::note(format!("profile: {}", page.display()));
    table
}

/// Why a page could not be written: the user's choice of runs or folder, or else a fault.
fn unwritten(why: Error) -> Failure {
    match why {
        Error::MixedKinds | Error::NotOurs { .. } => why.into(),
        _ => Failure::broke(why),
    }
}

pub(super) fn compare(args: &args::Compare) -> Result {
    let old = Archive::open(&args.old)?;
    let comparison = match &args.new {
        Some(new) => {
            let threshold = args.threshold.unwrap_or(THRESHOLD_BETWEEN_RUNS);
            lockbench_report::compare(&old, &Archive::open(new)?, threshold)?
        }
        None => compare_builds(&old, args.threshold)?,
    };
    match args.json {
        true => terminal::print_json(&comparison),
        false => terminal::print(comparison.to_text(screen(args.full, BRIEF_LINES))),
    }?;
    if args.fail_on_regression { regression_outcome(&comparison) } else { Ok(Outcome::Done) }
}

pub(super) fn export(dir: &Path, format: ExportFormat) -> Result {
    let format = match format {
        ExportFormat::Csv => Format::Csv,
        ExportFormat::Markdown => Format::Markdown,
        ExportFormat::Points => Format::Points,
        ExportFormat::Latex => Format::Latex,
        ExportFormat::Hlog => Format::Hlog,
    };
    let mut out = BufWriter::new(io::stdout().lock());
    match lockbench_report::export(&Archive::open(dir)?, format, &mut out) {
        Err(why) if !why.is_broken_pipe() => Err(why.into()),
        _ => printed(out.flush()).map(|()| Outcome::Done),
    }
}

pub(super) fn merge(dirs: &[PathBuf], out: &Path, output: Output) -> Result {
    let shards = dirs.iter().map(|dir| Ok((dir.clone(), Archive::open(dir)?)));
    let run = lockbench_archive::merge(shards.collect::<Result<_>>()?)?;
    run.save(out)?;
    sweep_copy::save(out, &run.header.sweep, "run", &[]);
    present(&[Archive::Measured(run)], out, output, None).map(|()| Outcome::Done)
}
