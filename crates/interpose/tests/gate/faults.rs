//! Faults that are planted from outside, so that the source that ships has no trace of them.

use std::collections::BTreeSet;
use std::panic::Location;
use std::path::Path;
use std::sync::{Arc, Mutex};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Operation {
    /// Spoilt, it is left out.
    Store,
    /// Spoilt, it succeeds whatever the word holds.
    Exchange,
    /// Left out.
    Fence,
    /// Left out.
    Wake,
}

/// An operation at one place in the protocol's source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Site(pub(crate) Operation, &'static Location<'static>);

impl Site {
    /// Its function and its line of source, which outlast edits elsewhere.
    pub(crate) fn name(self) -> String {
        let file = self.1.file().split_once("/protocol/").expect("it was surveyed").1;
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("preload/swap/protocol").join(file);
        let source = std::fs::read_to_string(path).expect("the source is there");
        let lines = Vec::from_iter(source.lines().take(self.1.line() as usize));
        let function = lines.iter().rev().find_map(|line| line.split_once("fn ")).expect("a fn").1;
        let function = function.split(['<', '(']).next().unwrap_or_default();
        format!("{function}: {}", lines[lines.len() - 1].trim())
    }
}

#[derive(Clone, Default)]
pub(crate) enum Fault {
    #[default]
    None,
    /// None, but every site that is reached is noted.
    Survey(Arc<Mutex<BTreeSet<Site>>>),
    At(Site),
    /// A signal handler's call does not know that it has interrupted another.
    NestingUnseen,
}

impl Fault {
    pub(crate) fn spoils(&self, operation: Operation, at: &'static Location<'static>) -> bool {
        let site = Site(operation, at);
        if let Self::Survey(sites) = self
            && at.file().contains("/protocol/")
        {
            sites.lock().expect("no survey panics").insert(site);
        }
        matches!(self, Self::At(planted) if *planted == site)
    }
}
