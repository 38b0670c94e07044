//! `lockbench record`.

use std::path::Path;

use lockbench_archive::{Claim, Error, Profile, write_whole};
use lockbench_program::{Program, RecordOptions, Recorded, Recording, Subject, replaying_sweep};
use lockbench_report::{PROFILE_FILES, Screen, profile_text, write_profile_page};
use lockbench_sweep::Problem;

use super::swap::program_host;
use crate::folder::{self, shell_word};
use crate::outcome::{Failure, Outcome, Result};
use crate::sweep_copy::FILE as SWEEP;
use crate::{args, terminal};

const BRIEF_LINES: usize = 45;

pub(super) fn record(args: &args::Record) -> Result {
    let subject = match args.pid {
        Some(id) => Subject::running(id)?,
        None => Subject::Program(Program::find(&args.words)?),
    };
    let (name, host) = (subject.short_name(), program_host()?);
    let after = args.after.unwrap_or_default();
    let options = RecordOptions { takes_stacks: !args.no_stacks, after, length: args.length };
    let mut recording = Recording::new(&subject, options, &host)?;
    // Before the program runs, since its run may be long or impossible to repeat.
    let claim = claim_room(args.out.as_deref(), &name)?;
    if let Some(id) = args.pid.filter(|_| args.length.is_none()) {
        terminal::note(format!("recording process {id} until it ends, or Ctrl-C"));
    }
    let recorded = recording.record(terminal::note)?;

    // First, since a reader of our output may be stuck or gone.
    let saved = keep_room(claim, &name).and_then(|claim| save(&recorded, &name, claim.folder()));
    // Standard output is the program's.
    let profile = &recorded.profile;
    let screen = Screen { width: terminal::width(), height: (!args.full).then_some(BRIEF_LINES) };
    terminal::note(profile_text(profile, !args.each_lock, screen).trim_end());
    profile.warnings.iter().for_each(terminal::warn);
    saved.iter().flatten().for_each(terminal::note);
    if recording.runs_on() {
        terminal::note("the recording is over, and the program runs on; Ctrl-C ends it");
    }
    let ending = recording.finish()?;
    saved?;
    Ok(match ending.failure {
        None => Outcome::Done,
        Some(_) if ending.was_interrupted => Outcome::Interrupted,
        Some(why) => {
            terminal::warn(format!("the program failed, so this may not be its usual work: {why}"));
            Outcome::FoundFault
        }
    })
}

fn claim_room(given: Option<&Path>, name: &str) -> Result<Claim> {
    let unwritable = |folder: &Path, why: std::io::Error| {
        Failure::from(Problem::new(format!(
            "cannot write to the folder {}: {why}",
            folder.display()
        )))
    };
    let claim = folder::claim(given, name, "").map_err(|why| match why {
        Error::Io { path, cause, .. } => unwritable(&path, cause),
        other => Problem::new(other).hint("choose another folder").into(),
    })?;
    let folder = claim.folder();
    check_room(folder)?;
    rustix::fs::access(folder, rustix::fs::Access::WRITE_OK)
        .map_err(|why| unwritable(folder, why.into()))?;
    Ok(claim)
}

fn check_room(folder: &Path) -> Result<()> {
    let is_there = |name: &&str| folder.join(name).symlink_metadata().is_ok();
    if let Some(name) = [Profile::FILE, SWEEP].into_iter().chain(PROFILE_FILES).find(is_there) {
        let problem = Problem::new(format!(
            "{} already holds {name}, which a recording would overwrite",
            folder.display()
        ));
        Err(problem.hint("choose another folder"))?;
    }
    Ok(())
}

/// The program may have removed the folder or written to it, and a claim is not seen from another
/// machine. The recording then goes wherever it overwrites nothing.
fn keep_room(claim: Claim, name: &str) -> Result<Claim> {
    if claim.is_in_place() && check_room(claim.folder()).is_ok() {
        return Ok(claim);
    }
    let folder = claim.folder().to_owned();
    drop(claim);
    claim_room(Some(&folder), name).or_else(|_| {
        let shown = folder.display();
        terminal::warn(format!(
            "{shown} was taken meanwhile, so the recording goes to another folder"
        ));
        claim_room(None, name)
    })
}

/// Gives the lines that tell where it is.
fn save(recorded: &Recorded, name: &str, folder: &Path) -> Result<Vec<String>> {
    let mut notes = vec![];
    write_whole(&folder.join(Profile::FILE), |file| {
        serde_json::to_writer_pretty(&mut *file, &recorded.profile)?;
        writeln!(file)
    })
    .map_err(Failure::broke)?;
    if let Some(text) = replaying_sweep(recorded, name) {
        let path = folder.join(SWEEP);
        write_whole(&path, |file| file.write_all(text.as_bytes())).map_err(Failure::broke)?;
        notes.push(format!("replay: lockbench run {}", shell_word(&path)));
    }
    let page = write_profile_page(&recorded.profile, folder).map_err(Failure::broke)?;
    notes.push(format!("profile: {}", page.display()));
    Ok(notes)
}
