//! Tests that need two NUMA nodes and the right to reconfigure the kernel.
//!
//! `tests/in-guest` runs each in its own process inside `scripts/numa-guest`, where CPUs 0-3 are on
//! node 0, 4-7 on node 1, and node 2 has only memory. Anywhere else they refuse to run.

use std::sync::Barrier;
use std::time::{Duration, Instant};
use std::{fs, thread};

use lockbench_machine::{
    CounterSupport, Error, Event, HostFacts, MemoryPolicy, Placement, Pressure, Region, Status,
    ThreadCounters, ThreadUsage, Topology, doctor, format_cpu_list, pin, still_pinned,
};

fn require_guest() {
    assert!(std::env::var_os("LOCKBENCH_GUEST").is_some(), "run this through tests/in-guest");
}

fn write(path: &str, text: &str) {
    require_guest();
    fs::write(path, text).unwrap_or_else(|error| panic!("{path}: {error}"));
}

/// Moves this process into the child of a new cgroup that has these settings.
fn join_group(name: &str, settings: &[(&str, &str)]) {
    require_guest();
    let group = format!("/sys/fs/cgroup/{name}");
    fs::create_dir_all(format!("{group}/child")).unwrap();
    settings.iter().for_each(|(file, text)| write(&format!("{group}/{file}"), text));
    write(&format!("{group}/child/cgroup.procs"), "0");
}

fn usable() -> String {
    format_cpu_list(&Topology::discover().unwrap().order(&Placement::Unpinned).unwrap())
}

fn refusal(cpu: usize) -> String {
    Topology::discover().unwrap().order(&Placement::Cpus(vec![cpu])).unwrap_err().to_string()
}

fn landed(policy: MemoryPolicy) -> Vec<usize> {
    Region::new(64 << 10, &policy).unwrap().nodes().unwrap()
}

/// Makes the calling thread's system calls with these numbers fail, as a container's filter does.
fn forbid(calls: &[libc::c_long]) {
    let op = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut program = vec![op(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0)];
    for &call in calls {
        program.push(op(libc::BPF_JMP | libc::BPF_JEQ, 1, call as u32));
        program.push(op(libc::BPF_RET, 0, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32));
    }
    program.push(op(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW));
    let program = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    // SAFETY: the program outlives the call, which copies it.
    let status =
        unsafe { libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const program) };
    assert_eq!(status, 0);
}

fn events(names: &[&str]) -> Vec<Event> {
    names.iter().map(|name| Event::parse(name).unwrap()).collect()
}

#[test]
#[ignore = "needs the guest"]
fn sees_two_sockets_with_smt() {
    require_guest();
    let topology = Topology::discover().unwrap();
    assert_eq!(topology.order(&Placement::Compact).unwrap(), [0, 2, 4, 6, 1, 3, 5, 7]);
    assert_eq!(topology.order(&Placement::Scatter).unwrap(), [0, 4, 2, 6, 1, 5, 3, 7]);
    assert_eq!(Vec::from_iter(topology.nodes().iter().map(|node| node.has_memory)), [true; 3]);
    #[cfg(feature = "hwloc")]
    assert_eq!(Topology::from_hwloc().unwrap(), topology);
}

#[test]
#[ignore = "needs the guest"]
fn pages_land_where_they_are_sent() {
    require_guest();
    for (cpu, home) in [(1, 0), (6, 1)] {
        pin(cpu).unwrap();
        assert_eq!(landed(MemoryPolicy::Local), [home]);
        (0..3).for_each(|node| assert_eq!(landed(MemoryPolicy::Node(node)), [node]));
        assert_eq!(landed(MemoryPolicy::Interleave(vec![2, 0])), [0, 2]);
    }
}

#[test]
#[ignore = "needs the guest"]
fn a_filter_on_numa_calls_leaves_local_memory_working() {
    require_guest();
    forbid(&[libc::SYS_mbind, libc::SYS_move_pages]);
    assert!(matches!(Region::new(1, &MemoryPolicy::Node(1)), Err(Error::NumaUnavailable { .. })));
    let local = |cpu| pin(cpu).and_then(|()| Region::new(1, &MemoryPolicy::Local)).unwrap();
    assert_eq!([local(0), local(5)].map(|region| region.nodes().unwrap()), [[0], [1]]);
    join_group("one-node", &[("cpuset.mems", "1")]);
    assert_eq!(landed(MemoryPolicy::Node(1)), [1]);
}

#[test]
#[ignore = "needs the guest"]
fn a_cpuset_limits_cpus_and_memory() {
    pin(0).unwrap();
    join_group("cpuset", &[("cpuset.cpus", "3-5"), ("cpuset.mems", "1")]);
    assert!(matches!(still_pinned(0), Err(Error::PinLost { .. })));
    assert_eq!(usable(), "3-5");
    assert!(refusal(0).contains("not permitted"));
    assert!(pin(0).unwrap_err().to_string().contains("cpuset"));
    assert_eq!(Topology::discover().unwrap().memory_node_near(3), Some(1));
    let both = Region::new(1, &MemoryPolicy::Interleave(vec![0, 1]));
    assert!(matches!(both, Err(Error::UnusableNode { node: 0, .. })));
    #[cfg(feature = "hwloc")]
    assert_eq!(Topology::from_hwloc().unwrap(), Topology::discover().unwrap());
}

#[test]
#[ignore = "needs the guest"]
fn an_ancestors_quota_is_seen_and_felt() {
    join_group("quota", &[("cpu.max", "10000 100000")]);
    assert_eq!(HostFacts::read().cpu_quota, Some(0.1));
    let (before, usage) = (Pressure::now(), ThreadUsage::now());
    while ThreadUsage::now().since(&usage).cpu_ns < 100_000_000 {}
    let pressure = Pressure::now().since(&before);
    assert!(
        pressure.throttled_ns > Some(0) && pressure.throttled_periods > Some(0),
        "{pressure:?}"
    );
    assert!(
        doctor().iter().any(|found| found.check == "cpu-quota" && found.status == Status::Warning)
    );
}

#[test]
#[ignore = "needs the guest"]
fn preemption_is_counted() {
    require_guest();
    pin(0).unwrap();
    let before = ThreadUsage::now();
    let spin = || {
        let began = Instant::now();
        while began.elapsed() < Duration::from_millis(200) {}
    };
    thread::scope(|scope| {
        let rival = scope.spawn(spin);
        while !rival.is_finished() {}
    });
    let usage = ThreadUsage::now().since(&before);
    assert!(
        usage.involuntary_switches > 1 && usage.runqueue_wait_ns > Some(1_000_000),
        "{usage:?}"
    );
}

#[test]
#[ignore = "needs the guest"]
fn a_cpu_that_goes_offline_is_noticed() {
    pin(7).unwrap();
    write("/sys/devices/system/cpu/cpu7/online", "0");
    let seen = (still_pinned(7), pin(7), usable(), refusal(7));
    write("/sys/devices/system/cpu/cpu7/online", "1");
    assert!(matches!(seen.0, Err(Error::WentOffline(7))), "{seen:?}");
    assert!(seen.1.unwrap_err().to_string().contains("offline"));
    assert_eq!(seen.2, "0-6");
    assert!(seen.3.contains("offline"));
    assert!(still_pinned(7).is_err(), "its return must not hide that it left");
}

#[test]
#[ignore = "needs the guest"]
fn an_unprivileged_user_counts_without_the_kernel() {
    write("/proc/sys/kernel/perf_event_paranoid", "2");
    // SAFETY: `setuid` has no preconditions.
    assert_eq!(unsafe { libc::setuid(1000) }, 0);
    let events = events(&["task-clock", "context-switches"]);
    let support = CounterSupport::probe(&events);
    assert!(
        !support.kernel_included && support.warning().unwrap().contains("perf_event_paranoid=1")
    );
    let mut counters = ThreadCounters::open(&events, None);
    counters.start();
    thread::sleep(Duration::from_millis(5));
    let readings = counters.stop();
    assert!(readings[0].value > Some(0) && readings[1].value.is_none(), "{readings:?}");
}

#[test]
#[ignore = "needs the guest"]
fn a_filter_on_perf_events_is_no_permission() {
    write("/proc/sys/kernel/perf_event_paranoid", "1");
    forbid(&[libc::SYS_perf_event_open]);
    let warning = CounterSupport::probe(&events(&["task-clock"])).warning().unwrap();
    assert!(warning.contains("no permission") && warning.contains("seccomp"), "{warning}");
}

#[test]
#[ignore = "needs the guest"]
fn counters_for_256_threads_respect_the_file_limit() {
    require_guest();
    let limit = libc::rlimit { rlim_cur: 1024, rlim_max: 2048 };
    // SAFETY: the pointer is to a live `rlimit`.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raw const limit) }, 0);
    let (events, all_open) = (events(&["task-clock"; 7]), Barrier::new(256));
    let work = || {
        let mut counters = ThreadCounters::open(&events, None);
        all_open.wait();
        counters.start();
        let files_still_open = ThreadUsage::now().runqueue_wait_ns.is_some();
        all_open.wait();
        assert!(files_still_open);
        counters.stop()
    };
    let readings: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = (0..256).map(|_| scope.spawn(work)).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    let reasons: Vec<_> = readings.iter().filter_map(|reading| reading.missing.as_ref()).collect();
    assert!(readings.len() - reasons.len() > 1024, "the soft limit was not raised");
    assert!(!reasons.is_empty() && reasons.iter().all(|reason| reason.contains("ulimit -n")));
}

#[test]
#[ignore = "needs the guest, with isolcpus=6,7"]
fn isolated_cpus_stay_out_even_after_joining_a_cpuset() {
    assert_eq!(usable(), "0-5");
    join_group("everything", &[("cpuset.cpus", "0-7")]);
    assert!(fs::read_to_string("/proc/self/status").unwrap().contains("Cpus_allowed_list:\t0-7"));
    assert_eq!(usable(), "0-5");
    assert_eq!(Topology::discover().unwrap().order(&Placement::Isolated).unwrap(), [6, 7]);
}

#[test]
#[ignore = "needs the guest, with isolcpus=6,7"]
fn isolated_cpus_are_used_when_picked_out() {
    join_group("picked", &[("cpuset.cpus", "5-7")]);
    assert_eq!(usable(), "5-7");
    pin(7).unwrap();
}
