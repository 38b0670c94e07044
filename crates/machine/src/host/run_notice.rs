//! How runs on one machine find each other: each holds sockets whose names give its CPUs.
//!
//! The names are abstract, so they leave no file, and go with the process however that ends.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use crate::root::Root;
use crate::{format_cpu_list, parse_cpu_list};

const PREFIX: &str = "lockbench-run/";
/// What a socket's name has room for, beside the prefix and a process id.
const LONGEST_LIST: usize = 80;

/// Tells other runs, for as long as it is kept, which CPUs this one uses.
pub struct RunNotice {
    _sockets: Vec<UnixDatagram>,
}

impl RunNotice {
    /// Posts one for `cpus`, which are ascending. A system that forbids it only loses the warning.
    pub fn post(cpus: &[usize]) -> Self {
        let bind = |list| {
            let name = format!("{PREFIX}{}/{list}", std::process::id());
            UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(name).ok()?).ok()
        };
        Self { _sockets: lists_of(cpus).into_iter().filter_map(bind).collect() }
    }

    /// The process ids of the other runs that use any of `cpus`, and are not stopped.
    pub fn others_on(cpus: &[usize]) -> Vec<u32> {
        others_in(&Root::live(), cpus)
    }
}

/// `cpus` as lists that each fit a name.
fn lists_of(cpus: &[usize]) -> Vec<String> {
    let mut lists: Vec<String> = vec![];
    for range in format_cpu_list(cpus).split(',') {
        match lists.last_mut().filter(|list| list.len() + range.len() < LONGEST_LIST) {
            Some(list) => list.extend([",", range]),
            None => lists.push(range.into()),
        }
    }
    lists
}

fn others_in(root: &Root, cpus: &[usize]) -> Vec<u32> {
    let sockets = root.text("proc/net/unix").unwrap_or_default();
    let other = |line: &str| {
        let (id, list) = line.split_once(&format!(" @{PREFIX}"))?.1.split_once('/')?;
        let id = id.parse().ok().filter(|&id| id != std::process::id())?;
        let shares = parse_cpu_list(list).ok()?.iter().any(|cpu| cpus.contains(cpu));
        let stat = root.text(&format!("proc/{id}/stat")).unwrap_or_default();
        let is_stopped = stat.rsplit_once(") ").is_some_and(|(_, state)| state.starts_with('T'));
        (shares && !is_stopped).then_some(id)
    };
    sockets.lines().filter_map(other).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::root::fake;

    #[test]
    fn a_long_list_is_posted_whole() {
        let even = Vec::from_iter((0..448).step_by(2));
        let lists = lists_of(&even);
        assert!(lists.iter().all(|list| list.len() <= LONGEST_LIST));
        assert_eq!(parse_cpu_list(&lists.join(",")).unwrap(), even);
    }

    #[test]
    fn only_other_runs_that_share_a_cpu_and_are_running_count() {
        let runs = [
            (std::process::id(), "0-3"),
            (7_000_001, "2-3,8"),
            (7_000_002, "4-7"),
            (7_000_003, "2"),
        ];
        let table =
            runs.map(|(id, cpus)| format!("0: 2 0 0 2 1 99 @{PREFIX}{id}/{cpus}")).join("\n");
        let (_folder, root) =
            fake(&[("proc/net/unix", &table), ("proc/7000003/stat", "7000003 (a) b) T 1")]);
        assert_eq!(others_in(&root, &[1, 2]), [7_000_001]);
    }
}
