//! Draws a topology as text, with a line for each cache rather than for each CPU.

use std::collections::{BTreeMap, BTreeSet};

use super::{Cpu, Topology, Unusable};
use crate::format_cpu_list;

struct Branch {
    label: String,
    children: Vec<Branch>,
}

impl Branch {
    fn leaf(label: String) -> Self {
        Self { label, children: Vec::new() }
    }

    fn draw(&self, indent: &str, text: &mut String) {
        *text += &self.label;
        text.push('\n');
        for (index, child) in self.children.iter().enumerate() {
            let last = index + 1 == self.children.len();
            let (fork, trunk) = if last { ("└─ ", "   ") } else { ("├─ ", "│  ") };
            *text += indent;
            *text += fork;
            child.draw(&format!("{indent}{trunk}"), text);
        }
    }
}

impl Topology {
    /// Packages, nodes, last-level caches and kinds of core as a tree, then what is left out.
    pub fn tree(&self) -> String {
        let all: Vec<&Cpu> = self.cpus.iter().collect();
        let packages = split(&all, |cpu| cpu.package);
        let label = format!(
            "machine: {}, {}, {}, {}",
            count(packages.len(), "package"),
            count(self.nodes.len(), "node"),
            count(split(&all, |cpu| cpu.core).len(), "core"),
            count(all.len(), "usable CPU"),
        );
        let package = |(id, cpus): (usize, Vec<&Cpu>)| Branch {
            label: format!("package {id}"),
            children: split(&cpus, |cpu| cpu.node)
                .values()
                .map(|cpus| self.node_branch(cpus))
                .collect(),
        };
        let mut children: Vec<_> = packages.into_iter().map(package).collect();
        let idle = self.nodes.iter().filter(|node| all.iter().all(|cpu| cpu.node != node.id));
        children.extend(
            idle.map(|node| Branch::leaf(format!("{}: no usable CPU", self.node_label(node.id)))),
        );
        let mut text = String::new();
        Branch { label, children }.draw("", &mut text);
        text + &self.notes() + &self.distance_table()
    }

    fn node_label(&self, id: usize) -> String {
        let has_memory = self.nodes.iter().any(|node| node.id == id && node.has_memory);
        format!("node {id}{}", if has_memory { "" } else { " (no usable memory)" })
    }

    fn node_branch(&self, cpus: &[&Cpu]) -> Branch {
        let label = self.node_label(cpus[0].node);
        let caches = split(cpus, |cpu| cpu.cache);
        if caches.len() == 1 || caches.len() == split(cpus, |cpu| cpu.core).len() {
            return core_branch(&label, cpus);
        }
        let children = caches.iter().map(|(id, cpus)| core_branch(&format!("cache {id}"), cpus));
        Branch { label, children: children.collect() }
    }

    fn notes(&self) -> String {
        let left_out =
            |why| self.unusable.iter().filter(|(_, w)| **w == why).map(|(id, _)| *id).collect();
        let notes = [
            ("offline", left_out(Unusable::Offline)),
            ("outside the affinity mask or cpuset", left_out(Unusable::NotPermitted)),
            ("isolated, used only by a placement that asks for them", left_out(Unusable::Isolated)),
            ("isolated, in use", self.isolated.clone()),
        ];
        let notes = notes.iter().filter(|(_, ids)| !ids.is_empty());
        notes.map(|(note, ids)| format!("{note}: {}\n", cpu_list(ids))).collect()
    }

    fn distance_table(&self) -> String {
        if self.nodes.len() < 2 || self.nodes.iter().all(|node| node.distances.is_empty()) {
            return String::new();
        }
        let row = |head: String, cell: &dyn Fn(usize) -> String| {
            let cells: String =
                self.nodes.iter().map(|to| format!(" {:>3}", cell(to.id))).collect();
            format!("{head:>8}{cells}\n")
        };
        let mut table = format!("\n{}", row("distance".into(), &|to| to.to_string()));
        for node in &self.nodes {
            let cell = |to| node.distances.get(&to).map_or("?".into(), u32::to_string);
            table += &row(format!("node {}", node.id), &cell);
        }
        table
    }
}

fn core_branch(label: &str, cpus: &[&Cpu]) -> Branch {
    let mut kinds: Vec<_> = split(cpus, |cpu| cpu.kind.clone()).into_values().collect();
    kinds.sort_by_key(|cpus| cpus[0].id);
    match kinds.as_slice() {
        [alike] => Branch::leaf(format!("{label}: {}", describe(alike))),
        _ => Branch {
            label: label.to_owned(),
            children: kinds.iter().map(|alike| Branch::leaf(describe(alike))).collect(),
        },
    }
}

/// Such as `8 cores x 2 threads, CPUs 0-7,16-23`.
fn describe(cpus: &[&Cpu]) -> String {
    let cores = split(cpus, |cpu| cpu.core);
    let noun = cpus[0].kind.as_ref().map_or("core".into(), |kind| format!("{kind} core"));
    let widths: BTreeSet<usize> = cores.values().map(Vec::len).collect();
    let threads = match (widths.first(), widths.last()) {
        (Some(least), Some(most)) if least < most => format!(" x {least} to {most} threads"),
        (_, Some(&most)) if most > 1 => format!(" x {most} threads"),
        _ => String::new(),
    };
    let ids: Vec<usize> = cpus.iter().map(|cpu| cpu.id).collect();
    format!("{}{threads}, {}", count(cores.len(), &noun), cpu_list(&ids))
}

fn cpu_list(ids: &[usize]) -> String {
    // Many two-socket servers number their CPUs alternately, which leaves no ranges.
    if let [first, second, third, _, _, _, _, .., last] = ids
        && second - first > 1
        && ids.windows(2).all(|pair| pair[1] - pair[0] == second - first)
    {
        return format!("CPUs {first},{second},{third},...,{last}");
    }
    format!("CPU{} {}", if ids.len() == 1 { "" } else { "s" }, format_cpu_list(ids))
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

fn split<'a, K: Ord>(cpus: &[&'a Cpu], key: impl Fn(&Cpu) -> K) -> BTreeMap<K, Vec<&'a Cpu>> {
    let mut groups = BTreeMap::<K, Vec<_>>::new();
    for &cpu in cpus {
        groups.entry(key(cpu)).or_default().push(cpu);
    }
    groups
}
