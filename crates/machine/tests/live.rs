//! The system calls, on whatever machine runs the tests.

use std::time::{Duration, Instant};
use std::{slice, thread};

use lockbench_machine::{
    Clock, CounterSupport, Error, Event, HopProbe, MemoryPolicy, Region, Status, ThreadCounters,
    ThreadUsage, Topology, current_cpu, default_events, doctor, hop_matrix, pin, still_pinned,
};

/// Keeps a test's pinning away from the main thread, whose mask stands for the process's.
fn on_own_thread(test: impl FnOnce() + Send + 'static) {
    thread::spawn(test).join().unwrap();
}

#[test]
fn pins_to_each_usable_cpu() {
    on_own_thread(|| {
        let topology = Topology::discover().unwrap();
        for cpu in topology.cpus() {
            pin(cpu.id).unwrap();
            assert_eq!(current_cpu(), Some(cpu.id));
            assert!(still_pinned(cpu.id + 1).is_err());
        }
        assert_eq!(Topology::discover().unwrap(), topology);
    });
}

#[test]
fn high_cpus_are_errors_not_aborts() {
    on_own_thread(|| {
        let topology = Topology::discover().unwrap();
        for cpu in [1023, 1024, 8192, 65_535, 65_536, usize::MAX] {
            assert!(pin(cpu).is_err() || topology.cpu(cpu).is_some(), "{cpu}");
        }
    });
}

#[test]
fn regions_are_zeroed_whole_pages_on_the_node_asked_for() {
    let topology = Topology::discover().unwrap();
    let node = topology.memory_node_near(topology.cpus()[0].id).unwrap();
    for (bytes, policy) in
        [(0, MemoryPolicy::Node(node)), (100_001, MemoryPolicy::Interleave(vec![node]))]
    {
        let region = match Region::new(bytes, &policy) {
            Err(Error::NumaUnavailable { .. }) => Region::new(bytes, &MemoryPolicy::Local).unwrap(),
            bound => bound.inspect(|region| assert_eq!(region.nodes().unwrap(), [node])).unwrap(),
        };
        assert!(region.len() >= bytes.max(1) && region.len().is_multiple_of(4096));
        // SAFETY: the region is mapped for this length and outlives the slice.
        let memory = unsafe { slice::from_raw_parts(region.as_ptr().as_ptr(), region.len()) };
        assert!(memory.iter().all(|&byte| byte == 0));
    }
}

#[test]
fn impossible_regions_are_refused() {
    assert!(matches!(Region::new(usize::MAX, &MemoryPolicy::Local), Err(Error::Map { .. })));
    assert!(matches!(
        Region::new(isize::MAX as usize, &MemoryPolicy::Local),
        Err(Error::Map { .. })
    ));
    assert!(matches!(
        Region::new(1, &MemoryPolicy::Node(usize::MAX)),
        Err(Error::UnusableNode { .. })
    ));
    assert!(Region::new(1, &MemoryPolicy::Interleave(vec![])).is_err());
}

#[test]
fn the_clock_keeps_time_after_being_handed_over() {
    let clock: Clock =
        serde_json::from_str(&serde_json::to_string(&Clock::calibrate()).unwrap()).unwrap();
    // A delay only widens the gap between the inner and the outer interval.
    let (outer, start, inner) = (Instant::now(), clock.now(), Instant::now());
    thread::sleep(Duration::from_millis(50));
    let (inner, end, outer) = (inner.elapsed(), clock.now(), outer.elapsed());
    let measured = Duration::from_nanos(clock.to_ns(end - start));
    assert!(
        inner.mul_f64(0.99) <= measured && measured <= outer.mul_f64(1.01),
        "{measured:?} {inner:?}"
    );
    assert!(clock.cost_ns() > 0.0 && clock.step_ns() > 0.0);
}

#[test]
fn a_probe_without_a_partner_gives_up() {
    let clock = Clock::calibrate();
    assert_eq!(HopProbe::new().ping(&clock), None);
    let probe = HopProbe::new();
    probe.pong(&clock);
    assert_eq!(probe.ping(&clock), None);
}

#[test]
fn the_hop_matrix_is_symmetric_and_refuses_absent_cpus() {
    let (clock, topology) = (Clock::calibrate(), Topology::discover().unwrap());
    // A large machine would take too long.
    if topology.cpus().len() <= 16 {
        // On a busy machine, two threads can take many tries to run at the same time.
        let mut tries = (0..2000).map(|_| hop_matrix(&topology, &clock).unwrap());
        let matrix = tries.find(|matrix| matrix.len() == 1 || matrix[0][1] > Some(0.0)).unwrap();
        assert_eq!(matrix.len(), topology.cpus().len());
        for (row, hops) in matrix.iter().enumerate() {
            assert_eq!(hops[row], None);
            assert!(hops.iter().enumerate().all(|(column, &hop)| hop == matrix[column][row]));
        }
        assert!(matches!(
            hop_matrix(&Topology::synthetic(1, 1024), &clock),
            Err(Error::Pin { .. })
        ));
    }
}

#[test]
fn counters_cover_their_own_thread_and_window_only() {
    const PAGES: u64 = 100;
    let page = Region::new(1, &MemoryPolicy::Local).unwrap().len();
    let fault =
        |pages: u64| drop(Region::new(pages as usize * page, &MemoryPolicy::Local).unwrap());
    let events = [Event::parse("page-faults").unwrap()];
    let available = CounterSupport::probe(&events).events[0].unavailable.is_empty();
    let mut counters = ThreadCounters::open(&events, None);
    for _ in 0..2 {
        fault(10 * PAGES);
        counters.start();
        fault(PAGES);
        thread::scope(|scope| drop(scope.spawn(|| fault(10 * PAGES))));
        let reading = counters.stop().remove(0);
        assert_eq!(
            reading.value.is_some_and(|faults| (PAGES..2 * PAGES).contains(&faults)),
            available,
            "{reading:?}"
        );
        assert_eq!(reading.running_share == 1.0, available);
    }
}

#[test]
fn an_event_that_cannot_be_counted_is_null_with_a_reason() {
    let names = default_events().into_iter().chain(["absent_pmu/config=1/".into()]);
    let events: Vec<_> = names.map(|name| Event::parse(&name).unwrap()).collect();
    let support = CounterSupport::probe(&events);
    assert!(support.warning().unwrap().contains("there is no PMU named absent_pmu"));
    let mut counters = ThreadCounters::open(&events, None);
    counters.start();
    for (reading, event) in counters.stop().iter().zip(&support.events) {
        assert_eq!(reading.value.is_none(), reading.missing.is_some());
        assert!(event.unavailable.is_empty() || reading.value.is_none(), "{event:?}");
    }
}

#[test]
fn usage_tells_sleep_from_work() {
    let before = ThreadUsage::now();
    thread::sleep(Duration::from_millis(200));
    let slept = ThreadUsage::now().since(&before);
    assert!(slept.voluntary_switches >= 1 && (1..100_000_000).contains(&slept.cpu_ns), "{slept:?}");
}

#[test]
fn every_warning_of_the_doctor_has_a_remedy() {
    let findings = doctor();
    let checks = [
        "cpus",
        "governor",
        "turbo",
        "load",
        "cpu-quota",
        "steal-time",
        "clock",
        "counters",
        "counter-controls",
    ];
    assert_eq!(Vec::from_iter(findings.iter().map(|finding| finding.check)), checks);
    assert!(
        findings
            .iter()
            .all(|finding| finding.remedy.is_some() == (finding.status == Status::Warning))
    );
}
