//! How runs on one machine find each other: each holds a socket whose name gives its CPUs.
//!
//! The name is abstract, so it leaves no file, and goes with the process however that ends.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use crate::root::Root;
use crate::{format_cpu_list, parse_cpu_list};

const PREFIX: &str = "lockbench-run/";
/// What a socket's name has room for, beside the prefix and a process id.
const LONGEST_LIST: usize = 80;

/// Tells other runs, for as long as it is kept, which CPUs this one uses.
pub struct RunNotice {
    _socket: Option<UnixDatagram>,
}

impl RunNotice {
    /// Posts one for `cpus`, which are ascending. A system that forbids it only loses the warning.
    pub fn post(cpus: &[usize]) -> Self {
        let list = match (format_cpu_list(cpus), cpus) {
            (list, [first, .., last]) if list.len() > LONGEST_LIST => format!("{first}-{last}"),
            (list, _) => list,
        };
        let address =
            SocketAddr::from_abstract_name(format!("{PREFIX}{}/{list}", std::process::id()));
        Self { _socket: address.and_then(|address| UnixDatagram::bind_addr(&address)).ok() }
    }

    /// The process ids of the other runs that use any of `cpus`, and are not stopped.
    pub fn others_on(cpus: &[usize]) -> Vec<u32> {
        others_in(&Root::live(), cpus)
    }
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
