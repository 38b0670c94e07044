//! `lockbench record`.

use std::fs;
use std::path::Path;

use lockbench_archive::{Profile, write_whole};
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
    let folder = args.out.clone().unwrap_or_else(|| folder::fresh(&name, ""));
    make_room(&folder)?;
    if let Some(id) = args.pid.filter(|_| args.length.is_none()) {
        terminal::note(format!("recording process {id} until it ends, or Ctrl-C"));
    }
    let after = args.after.unwrap_or_default();
    let options = RecordOptions { takes_stacks: !args.no_stacks, after, length: args.length };
    let mut recording = Recording::new(&subject, options, &host)?;
    let recorded = recording.record(terminal::note)?;

    // Standard output is the program's.
    let profile = &recorded.profile;
    let screen = Screen { width: terminal::width(), height: (!args.full).then_some(BRIEF_LINES) };
    terminal::note(profile_text(profile, !args.each_lock, screen).trim_end());
    profile.warnings.iter().for_each(terminal::warn);
    let saved = save(&recorded, &name, &folder);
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

/// Before the program runs, since its run may be long or impossible to repeat.
fn make_room(folder: &Path) -> Result<()> {
    let shown = folder.display();
    let is_there = |name: &&str| folder.join(name).symlink_metadata().is_ok();
    if let Some(name) = [Profile::FILE, SWEEP].into_iter().chain(PROFILE_FILES).find(is_there) {
        let problem = Problem::new(format!(
            "{shown} already holds {name}, which a recording would overwrite"
        ));
        Err(problem.hint("choose another folder"))?;
    }
    let can_write = |()| Ok(rustix::fs::access(folder, rustix::fs::Access::WRITE_OK)?);
    let made = fs::create_dir_all(folder).and_then(can_write);
    Ok(made.map_err(|why| Problem::new(format!("cannot write to the folder {shown}: {why}")))?)
}

fn save(recorded: &Recorded, name: &str, folder: &Path) -> Result<()> {
    write_whole(&folder.join(Profile::FILE), |file| {
        serde_json::to_writer_pretty(&mut *file, &recorded.profile)?;
        writeln!(file)
    })
    .map_err(Failure::broke)?;
    if let Some(text) = replaying_sweep(recorded, name) {
        let path = folder.join(SWEEP);
        write_whole(&path, |file| file.write_all(text.as_bytes())).map_err(Failure::broke)?;
        terminal::note(format!("replay: lockbench run {}", shell_word(&path)));
    }
    let page = write_profile_page(&recorded.profile, folder).map_err(Failure::broke)?;
    terminal::note(format!("profile: {}", page.display()));
    Ok(())
}
