//! Discovery and placement on odd machines.

mod common;

use std::collections::BTreeSet;
use std::fs;

use common::{Tree, cpus, groups, ids};
use lockbench_machine::Placement::{Compact, Scatter, Smt, Unpinned};
use lockbench_machine::{Cpu, Placement, Topology};

/// Two sockets of two caches of two cores of two threads. CPU n + 8 is the sibling of CPU n.
fn server() -> Tree {
    Tree::of(&cpus((0..16).map(|id| id % 8).map(|core| (core / 4, core / 4, core / 2, core))))
}

fn refusal(topology: &Topology, list: &str) -> String {
    topology.order(&list.parse().unwrap()).unwrap_err().to_string()
}

#[test]
fn named_placements() {
    let topology = server().topology();
    assert_eq!(topology.order(&Compact).unwrap(), Vec::from_iter(0..16));
    assert_eq!(topology.order(&Scatter).unwrap()[..10], [0, 4, 2, 6, 1, 5, 3, 7, 8, 12]);
    assert_eq!(topology.order(&Smt).unwrap()[..6], [0, 8, 1, 9, 2, 10]);
    assert_eq!(topology.order(&"9,2-3".parse().unwrap()).unwrap(), [9, 2, 3]);
}

#[test]
fn compact_keeps_caches_and_sockets_together_when_ids_alternate() {
    let caches = Tree::of(&cpus((0..4).map(|id| (0, 0, id % 2, id)))).topology();
    assert_eq!(caches.order(&Compact).unwrap(), [0, 2, 1, 3]);
    let sockets = Tree::of(&cpus((0..4).map(|id| (id % 2, id, id, id)))).topology();
    assert_eq!(sockets.order(&Compact).unwrap(), [0, 2, 1, 3]);
    assert_eq!(sockets.order(&Scatter).unwrap(), [0, 1, 2, 3]);
}

#[test]
fn scatter_crosses_sockets_before_nodes() {
    let four_nodes_a_socket =
        Tree::of(&cpus((0..16).map(|id| (id / 8, id / 2, id / 2, id)))).topology();
    assert_eq!(four_nodes_a_socket.order(&Scatter).unwrap()[..9], [0, 8, 2, 10, 4, 12, 6, 14, 1]);
    assert_eq!(
        (four_nodes_a_socket.landmarks(), server().topology().landmarks()),
        ([16, 8], [8, 4])
    );
}

#[test]
fn faster_cores_come_first_but_favoured_cores_are_no_kind() {
    let tree = Tree::of(&cpus((0..4).map(|id| (0, 0, 0, id))));
    tree.write("cpu/cpu3/cpufreq/cpuinfo_max_freq", "5200000");
    (0..3).for_each(|id| tree.write(&format!("cpu/cpu{id}/cpufreq/cpuinfo_max_freq"), "5000000"));
    assert!(tree.topology().cpus().iter().all(|cpu| cpu.kind.is_none()));
    for (id, capacity) in [(0, "250"), (1, "250"), (2, "700")] {
        tree.write(&format!("cpu/cpu{id}/cpu_capacity"), capacity);
    }
    assert_eq!(tree.topology().order(&Compact).unwrap(), [3, 2, 0, 1]);
    tree.write("/sys/devices/cpu_core/cpus", "1");
    tree.write("/sys/devices/cpu_atom/cpus", "0,2-3");
    assert_eq!(tree.topology().cpu(1).unwrap().kind.as_deref(), Some("performance"));
}

#[test]
fn the_ladder_has_each_boundary() {
    assert_eq!(Topology::synthetic(1, 1).ladder(), [1]);
    assert_eq!(Topology::synthetic(3, 6).ladder(), [1, 2, 4, 6, 8, 12, 16, 18]);
    let smt = Tree::of(&cpus((0..18).map(|id| (0, id / 9, 0, id / 3)))).topology();
    assert_eq!(smt.ladder(), [1, 2, 3, 4, 6, 8, 12, 16, 18]);
}

#[test]
fn farthest_climbs_the_hierarchy() {
    let topology = server().topology();
    assert_eq!(topology.farthest(&[]), None);
    assert_eq!(topology.farthest(&[3, 3]), None);
    assert_eq!(topology.farthest(&[0, 0, 8]), Some(2));
    assert_eq!(topology.farthest(&[0, 8, 1]), Some(2));
    assert_eq!(topology.farthest(&[0, 2, 1]), Some(1));
    assert_eq!(topology.farthest(&[0, 2, 5, 4, 1]), Some(2));
}

#[test]
fn a_refused_cpu_says_why() {
    let tree = server();
    tree.write("cpu/online", "0-14");
    tree.write("cpu/cpu14/online", "0");
    tree.write("/proc/self/status", "Cpus_allowed:\tfffe\nCpus_allowed_list:\t1-15");
    let topology = tree.topology();
    assert_eq!(refusal(&topology, "1024"), "CPU 1024 does not exist; the usable CPUs are 1-13");
    assert!(refusal(&topology, "14").contains("is offline"));
    assert!(refusal(&topology, "15").contains("is offline"));
    assert!(refusal(&topology, "0").contains("not permitted"));
    assert!(refusal(&topology, "1-3,2").contains("CPU 2 is named twice"));
    assert!(topology.order(&Placement::Cpus(vec![])).is_err());
    // With its sibling gone, CPU 8 is the first thread of its core.
    assert_eq!(topology.order(&Compact).unwrap()[..3], [8, 1, 2]);
}

#[test]
fn isolated_cpus_need_a_narrower_mask_or_to_be_asked_for() {
    let tree = server();
    tree.write("cpu/isolated", "4-7");
    for mask in ["0-15", "0-255", "0-3,8-15"] {
        tree.write("/proc/self/status", &format!("Cpus_allowed_list:\t{mask}"));
        let topology = tree.topology();
        assert_eq!(topology.order(&Compact).unwrap().len(), 12, "{mask}");
        assert_eq!(topology.order(&"7,0".parse().unwrap()).unwrap(), [7, 0]);
        assert_eq!(topology.order(&Placement::Isolated).unwrap(), [4, 5, 6, 7]);
        assert_eq!(topology.placement_warning(&Unpinned), None);
    }
    tree.write("/proc/self/status", "Cpus_allowed_list:\t3-5");
    let topology = tree.topology();
    assert_eq!(ids(topology.cpus()), [3, 4, 5]);
    assert!(topology.placement_warning(&Unpinned).unwrap().contains("4-5"));
    assert_eq!(topology.placement_warning(&Compact), None);
}

#[test]
fn nodes_without_memory_borrow_the_nearest() {
    let tree = server();
    tree.write("node/node1/meminfo", "Node 1 MemTotal:  0 kB");
    tree.write("node/node1/distance", "30 10 15");
    tree.write("node/node9/cpulist", "");
    assert_eq!(
        [0, 4, 99].map(|cpu| tree.topology().memory_node_near(cpu)),
        [Some(0), Some(9), None]
    );
    tree.write("/proc/self/status", "Mems_allowed_list:\t0");
    assert_eq!(tree.topology().memory_node_near(4), Some(0));
}

#[test]
fn old_kernels_give_masks_and_minus_one() {
    let tree = Tree::new();
    for (id, siblings, package) in [
        (0, "1,00000001", "1,00000003"),
        (1, "2", "1,00000003"),
        (2, "4", "4"),
        (32, "1,00000001", "1,00000003"),
    ] {
        tree.write(&format!("cpu/cpu{id}/topology/thread_siblings"), siblings);
        tree.write(&format!("cpu/cpu{id}/topology/core_siblings"), package);
        tree.write(&format!("cpu/cpu{id}/topology/core_id"), "-1");
        tree.write(&format!("cpu/cpu{id}/topology/physical_package_id"), "-1");
    }
    tree.write("cpu/cpu3/crash_notes", "");
    tree.write("node/node0/cpumap", "00000001,00000003");
    tree.write("node/node5/cpumap", "00000000,00000004");
    let topology = tree.topology();
    let places = topology.cpus().iter().map(|cpu| (cpu.id, cpu.core, cpu.package, cpu.node));
    assert_eq!(Vec::from_iter(places), [(0, 0, 0, 0), (1, 1, 0, 0), (2, 2, 1, 5), (32, 0, 0, 0)]);
}

#[test]
fn core_ids_start_again_in_each_package() {
    let tree = Tree::new();
    for id in 0..4 {
        tree.write(&format!("cpu/cpu{id}/topology/core_id"), "0");
        tree.write(&format!("cpu/cpu{id}/topology/physical_package_id"), ["7", "3"][id % 2]);
    }
    let topology = tree.topology();
    assert_eq!(groups(topology.cpus(), |cpu| cpu.core), [vec![0, 2], vec![1, 3]].into());
    assert_eq!((topology.cpus()[0].package, topology.nodes().len()), (7, 1));
}

#[test]
fn a_folder_without_cpus_is_refused() {
    let tree = Tree::new();
    let error = |path| Topology::from_sysroot(path).unwrap_err().to_string();
    assert!(error(tree.path()).contains("sys/devices/system/cpu"));
    let missing = tree.file("/missing");
    assert!(error(&missing).contains("No such file"));
}

#[test]
fn the_tree_has_a_line_for_each_cache() {
    let tree = server();
    tree.write("cpu/online", "0-14");
    tree.write("node/node7/cpulist", "");
    let expected = "\
machine: 2 packages, 3 nodes, 8 cores, 15 usable CPUs
├─ package 0
│  └─ node 0
│     ├─ cache 0: 2 cores x 2 threads, CPUs 0-1,8-9
│     └─ cache 1: 2 cores x 2 threads, CPUs 2-3,10-11
├─ package 1
│  └─ node 1
│     ├─ cache 2: 2 cores x 2 threads, CPUs 4-5,12-13
│     └─ cache 3: 2 cores x 1 to 2 threads, CPUs 6-7,14
└─ node 7: no usable CPU
offline: CPU 15
";
    assert_eq!(tree.topology().tree(), expected);
    assert!(Topology::synthetic(2, 128).tree().lines().count() < 10);
}

/// Sparse, shuffled ids; uneven packages, nodes, caches and SMT; sometimes two kinds of core.
fn odd_machine(random: &mut fastrand::Rng) -> Vec<Cpu> {
    let mut cpus = Vec::new();
    let (mut package, mut node, mut cache) = (random.usize(..9), random.usize(..9), 0);
    let mut unused: Vec<usize> = (0..1500).collect();
    random.shuffle(&mut unused);
    for core in 0..random.usize(1..10) {
        let level = random.usize(..6);
        cache += usize::from(level >= 3);
        node += usize::from(level >= 4) * random.usize(1..40);
        package += usize::from(level >= 5) * random.usize(1..40);
        let kind =
            Some(if random.usize(..4) == 0 { "efficiency" } else { "performance" }.to_owned());
        let threads = unused.drain(..random.usize(1..=8));
        cpus.extend(threads.map(|id| Cpu { id, core, package, node, cache, kind: kind.clone() }));
    }
    cpus.sort_by_key(|cpu| cpu.id);
    cpus
}

fn check_invariants(topology: &Topology) {
    let all = ids(topology.cpus());
    let cores = groups(topology.cpus(), |cpu| cpu.core).len();
    for placement in [Compact, Scatter, Smt, Unpinned] {
        let mut order = topology.order(&placement).unwrap();
        if matches!(placement, Compact | Scatter) {
            let first = order[..cores].iter().map(|&id| topology.cpu(id).unwrap().core);
            assert_eq!(BTreeSet::from_iter(first).len(), cores, "{placement} took a sibling early");
        }
        order.sort_unstable();
        assert_eq!(order, all);
    }
    assert!(topology.ladder().contains(&cores) && topology.ladder().last() == Some(&all.len()));
    assert!(
        topology.cpus().iter().all(|cpu| topology.nodes().iter().any(|node| node.id == cpu.node))
    );
    assert!(topology.tree().contains(&format!("{} usable", all.len())));
}

#[test]
fn generated_machines_are_read_back_and_survive_damage() {
    const JUNK: [&str; 6] = ["-1", "", "0", "0-99999999999", "\u{fffd}\0", "18446744073709551615"];
    const FILES: [&str; 6] = [
        "topology/thread_siblings_list",
        "topology/core_siblings_list",
        "topology/physical_package_id",
        "topology/core_id",
        "cache/index0/shared_cpu_list",
        "cpu_capacity",
    ];
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let truth = odd_machine(&mut random);
        let tree = Tree::of(&truth);
        let topology = tree.topology();
        let numbers =
            |cpus: &[Cpu]| Vec::from_iter(cpus.iter().map(|cpu| (cpu.id, cpu.node, cpu.package)));
        assert_eq!(numbers(topology.cpus()), numbers(&truth), "seed {seed}");
        assert_eq!(groups(topology.cpus(), |cpu| cpu.core), groups(&truth, |cpu| cpu.core));
        assert_eq!(groups(topology.cpus(), |cpu| cpu.cache), groups(&truth, |cpu| cpu.cache));
        assert_eq!(
            groups(topology.cpus(), |cpu| cpu.kind.clone()),
            groups(&truth, |cpu| cpu.kind.clone())
        );
        check_invariants(&topology);

        for cpu in &truth {
            let junk = random.choice(JUNK).unwrap();
            match random.usize(..8) {
                0 => fs::remove_dir_all(tree.file(&format!("cpu/cpu{}/topology", cpu.id))).unwrap(),
                1 => drop(fs::remove_dir_all(tree.file(&format!("node/node{}", cpu.node)))),
                2 => tree.write(&format!("node/node{}/cpulist", cpu.node), junk),
                3 => tree.write(&format!("node/node{}/distance", cpu.node), junk),
                _ => tree
                    .write(&format!("cpu/cpu{}/{}", cpu.id, random.choice(FILES).unwrap()), junk),
            }
        }
        let damaged = tree.topology();
        assert_eq!(ids(damaged.cpus()), ids(&truth), "seed {seed}");
        check_invariants(&damaged);
    }
}
