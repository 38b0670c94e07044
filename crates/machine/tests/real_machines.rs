//! Real machines' sysfs trees, against hwloc's reading of them.

mod common;

use common::{Groups, Tree, groups, ids, real_machine_names, real_machines};
use lockbench_machine::Placement;
use serde_json::{Value, from_value};

#[test]
#[ignore = "needs LOCKBENCH_SHARED"]
fn every_machine_agrees_with_hwloc() {
    for name in real_machine_names() {
        let topology = Tree::real(&name).topology();
        let text = std::fs::read(real_machines().join(format!("{name}.json"))).unwrap();
        let hwloc: Value = serde_json::from_slice(&text).unwrap();
        let expected = |key| from_value::<Groups>(hwloc[key].clone()).unwrap();
        let cpus = topology.cpus();
        assert_eq!(Value::from(ids(cpus)), hwloc["cpus"], "{name}");
        assert_eq!(groups(cpus, |cpu| cpu.core), expected("cores"), "{name}");
        assert_eq!(groups(cpus, |cpu| cpu.package), expected("packages"), "{name}");
        for cpu in cpus {
            let members = hwloc["nodes"][cpu.node.to_string()].as_array().unwrap();
            assert!(members.contains(&cpu.id.into()), "{name}: {cpu:?}");
        }
    }
}

#[test]
#[ignore = "needs LOCKBENCH_SHARED"]
fn placements_and_ladders_follow_each_machine() {
    let hybrid = Tree::real("intel-hybrid").topology();
    let big_small_siblings = [0, 2, 4, 6, 8, 10, 12, 13, 14, 15, 16, 17, 18, 19, 1, 3, 5, 7, 9, 11];
    assert_eq!(hybrid.order(&Placement::Compact).unwrap(), big_small_siblings);
    assert_eq!(hybrid.ladder(), [1, 2, 4, 6, 8, 14, 16, 20]);

    let amd = Tree::real("amd-sparse-node-ids").topology();
    assert_eq!(amd.order(&Placement::Scatter).unwrap()[..9], [0, 12, 24, 36, 6, 18, 30, 42, 1]);
    assert_eq!(amd.nodes()[0].distances[&33], 22);
    assert_eq!(amd.farthest(&[0, 1, 6, 12, 18]), Some(4));

    let power = Tree::real("power-cpuless-nodes").topology();
    assert_eq!(power.ladder(), [1, 2, 4, 8, 16, 24, 32]);
    assert_eq!(power.nodes().len(), 8);
}
