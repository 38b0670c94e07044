//! Saving a run trial by trial, so that no fault loses a finished one.
//!
//! While a run lasts its folder holds `journal.jsonl`: the header on the first line, then one
//! attempt a line. A complete run replaces it with `results.json`.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::read::{JOURNAL, RESULTS, read_journal, refuse_other_kind};
use crate::{Archive, Attempt, Claim, Error, Header, Run};

/// A killed process loses nothing that it has written; a power cut loses at most this much.
const SYNC_EVERY: Duration = Duration::from_secs(2);

/// A run's folder, held against every other process, and open for more trials.
pub struct Journal {
    claim: Claim,
    file: File,
    synced: Instant,
}

impl Journal {
    /// Starts a run in `folder`, which is made if need be and must hold no run.
    pub fn create(folder: &Path, header: &Header) -> Result<Self, Error> {
        Self::create_in(Claim::new(folder)?, header)
    }

    /// The same, in a folder that has been claimed already.
    pub fn create_in(claim: Claim, header: &Header) -> Result<Self, Error> {
        let folder = claim.folder();
        Self::check_room(folder)?;
        write_whole(&folder.join(JOURNAL), |file| file.write_all(&line(header)))?;
        Self::open(claim)
    }

    /// Refuses a folder that holds a run or a report.
    pub fn check_room(folder: &Path) -> Result<(), Error> {
        let holds = |name| folder.join(name).symlink_metadata().is_ok();
        let shown = folder.display().to_string();
        if holds(RESULTS) || holds(JOURNAL) {
            return Err(Error::HoldsRun(shown));
        }
        if let Some(name) = ["report.html", "charts"].into_iter().find(|name| holds(name)) {
            return Err(Error::WouldOverwrite { folder: shown, name });
        }
        Ok(())
    }

    /// Takes up the unfinished run in `folder`, and gives what it has saved.
    pub fn resume<T: Attempt>(folder: &Path) -> Result<(Self, Run<T>), Error> {
        let claim = Claim::of_existing(folder)?;
        let path = folder.join(JOURNAL);
        if !path.exists() {
            refuse_other_kind::<T>(&folder.join(RESULTS))?;
        }
        let (run, whole_bytes) = read_journal(&path)?;
        let journal = Self::open(claim)?;
        // Drops the part of a line that a full disk or a power cut may have left.
        journal.file.set_len(whole_bytes).map_err(Error::io("repair", &path))?;
        Ok((journal, run))
    }

    fn open(claim: Claim) -> Result<Self, Error> {
        let path = claim.folder().join(JOURNAL);
        let file =
            OpenOptions::new().append(true).open(&path).map_err(Error::io("write", &path))?;
        Ok(Self { claim, file, synced: Instant::now() })
    }

    /// Saves one attempt, at a cost that does not depend on how many came before it.
    pub fn append<T: Attempt>(&mut self, attempt: &T) -> Result<(), Error> {
        let mut saved = self.file.write_all(&line(attempt));
        if saved.is_ok() && self.synced.elapsed() >= SYNC_EVERY {
            saved = self.file.sync_data();
            self.synced = Instant::now();
        }
        saved.map_err(Error::io("save a trial to", &self.claim.folder().join(JOURNAL)))
    }

    /// Writes `results.json` from what was saved. The journal stays until the run is `complete`.
    pub fn publish<T: Attempt>(&mut self, complete: bool) -> Result<Run<T>, Error> {
        let path = self.claim.folder().join(JOURNAL);
        let run = Run { complete, ..read_journal(&path)?.0 };
        write_whole(&self.claim.folder().join(RESULTS), |file| run.write(file))?;
        if complete {
            fs::remove_file(&path).map_err(Error::io("remove", &path))?;
        }
        Ok(run)
    }

    /// Writes `results.json` for the `archive` in `folder`, if it is of a killed run, which has left
    /// only its journal. One that is still going is left alone.
    pub fn publish_abandoned(folder: &Path, archive: &Archive) -> Result<(), Error> {
        fn publish<T: Attempt>(folder: &Path, run: &Run<T>) -> Result<(), Error> {
            match (!run.complete).then(|| Journal::resume::<T>(folder)) {
                Some(Ok((mut journal, _))) => journal.publish::<T>(false).map(drop),
                _ => Ok(()),
            }
        }
        match archive {
            Archive::Measured(run) => publish(folder, run),
            Archive::Swapped(run) => publish(folder, run),
            Archive::Modelled(_) => Ok(()),
        }
    }
}

impl<T: Attempt> Run<T> {
    /// Saves a run that is already whole, such as a merged one, in a folder that holds no run.
    pub fn save(&self, folder: &Path) -> Result<(), Error> {
        let _journal = Journal::create(folder, &self.header)?;
        let written = write_whole(&folder.join(RESULTS), |file| self.write(file));
        let path = folder.join(JOURNAL);
        written.and(fs::remove_file(&path).map_err(Error::io("remove", &path)))
    }

    /// Writes the header to be read by eye, and one trial a line to be read by `grep`.
    fn write(&self, file: &mut dyn Write) -> io::Result<()> {
        let header = serde_json::to_string_pretty(&self.header)?;
        let members = header.trim_end_matches('}').trim_end();
        write!(file, "{members},\n  \"complete\": {}", self.complete)?;
        for (key, trials) in [("trials", &self.trials), ("set_aside", &self.set_aside)] {
            write!(file, ",\n  \"{key}\": [")?;
            for (index, trial) in trials.iter().enumerate() {
                file.write_all(if index == 0 { b"\n    " } else { b",\n    " })?;
                serde_json::to_writer(&mut *file, trial)?;
            }
            file.write_all(b"\n  ]")?;
        }
        file.write_all(b"\n}\n")
    }
}

fn line(value: &impl Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(value).expect("every key is a string");
    line.push(b'\n');
    line
}

/// Writes a file so that it is there whole or not at all, and an older one stays until then.
pub fn write_whole(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Error> {
    // Not named after `path`, whose name may already be as long as a name can be.
    let draft = path.with_file_name(format!("lockbench-{}.draft", std::process::id()));
    let written = File::create(&draft).and_then(|file| {
        let mut file = BufWriter::new(file);
        write(&mut file)?;
        file.into_inner()?.sync_all()?;
        fs::rename(&draft, path)
    });
    if written.is_err() {
        // The first error is the one to report.
        let _ = fs::remove_file(&draft);
    }
    written.map_err(Error::io("write", path))
}
