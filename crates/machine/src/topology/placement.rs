//! The order in which threads take CPUs.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;

use super::survey::dense;
use super::{Cpu, Topology};
use crate::error::excerpt;
use crate::{Error, Result, format_cpu_list, parse_cpu_list};

/// How threads are laid over CPUs. Where cores differ, the named orders take faster ones first.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Placement {
    /// One node's cores, cache by cache, then the next node's; SMT siblings last.
    Compact,
    /// A core from each socket in turn, within it from each node, and within that from each cache;
    /// SMT siblings last.
    Scatter,
    /// Every thread of a core before the next core.
    Smt,
    /// Wherever the scheduler likes.
    Unpinned,
    /// As `Compact`, over the CPUs that `isolcpus` keeps from the scheduler.
    Isolated,
    /// These CPUs, in this order.
    Cpus(Vec<usize>),
}

impl FromStr for Placement {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        match text.to_ascii_lowercase().as_str() {
            "compact" => Ok(Self::Compact),
            "scatter" => Ok(Self::Scatter),
            "smt" => Ok(Self::Smt),
            "unpinned" => Ok(Self::Unpinned),
            "isolated" => Ok(Self::Isolated),
            _ if text.starts_with(|c: char| c.is_ascii_digit()) => {
                parse_cpu_list(text).map(Self::Cpus)
            }
            _ => Err(Error::Placement(excerpt(text))),
        }
    }
}

impl fmt::Display for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Compact => f.pad("compact"),
            Self::Scatter => f.pad("scatter"),
            Self::Smt => f.pad("smt"),
            Self::Unpinned => f.pad("unpinned"),
            Self::Isolated => f.pad("isolated"),
            Self::Cpus(cpus) => f.pad(&format_cpu_list(cpus)),
        }
    }
}

/// A CPU with the two ranks that come before its location.
struct RankedCpu<'a> {
    cpu: &'a Cpu,
    /// 0 for the first usable thread of its core.
    sibling: usize,
    /// 0 for the fastest kind of core.
    kind: usize,
}

impl Topology {
    /// The CPUs in the order that threads take them: all of them, unless the placement is a list.
    pub fn order(&self, placement: &Placement) -> Result<Vec<usize>> {
        let ranked = match placement {
            Placement::Compact => self.compact(),
            Placement::Scatter => self.scatter(),
            Placement::Smt => self.core_by_core(),
            Placement::Unpinned => return Ok(self.ids()),
            Placement::Isolated => {
                return self.isolated_part().ok_or(Error::NoneIsolated)?.order(&Placement::Compact);
            }
            Placement::Cpus(cpus) => return self.check_list(cpus).map(|()| cpus.clone()),
        };
        Ok(ranked.iter().map(|each| each.cpu.id).collect())
    }

    /// Why a placement will mislead on this machine, if it will.
    pub fn placement_warning(&self, placement: &Placement) -> Option<String> {
        (*placement == Placement::Unpinned && !self.isolated.is_empty()).then(|| {
            format!(
                "unpinned threads may pile up on one CPU: the scheduler does not balance load over \
                 the isolated CPUs {}; choose a pinned placement",
                format_cpu_list(&self.isolated)
            )
        })
    }

    /// Ascending thread counts: the powers of two, the total, and each count at which compact
    /// placement runs out of a node's cores, of a kind of core, or of a level of SMT.
    pub fn ladder(&self) -> Vec<usize> {
        let ranked = self.compact();
        let mut counts: BTreeSet<usize> =
            (0..=ranked.len().ilog2()).map(|power| 1 << power).collect();
        let tier = |each: &RankedCpu| {
            (each.sibling, (each.sibling == 0).then_some((each.kind, each.cpu.node)))
        };
        counts.extend(
            (1..ranked.len()).filter(|&next| tier(&ranked[next - 1]) != tier(&ranked[next])),
        );
        counts.insert(ranked.len());
        counts.into_iter().collect()
    }

    /// The thread counts that a short ladder must not miss: all cores, and those of one socket.
    pub fn landmarks(&self) -> [usize; 2] {
        let ranked = self.compact();
        let cores = || ranked.iter().filter(|each| each.sibling == 0);
        [cores().count(), cores().filter(|each| each.cpu.package == ranked[0].cpu.package).count()]
    }

    fn check_list(&self, cpus: &[usize]) -> Result<()> {
        if cpus.is_empty() {
            return Err(Error::Placement(String::new()));
        }
        let mut seen = BTreeSet::new();
        cpus.iter().try_for_each(|&cpu| {
            self.check_usable(cpu)?;
            if seen.insert(cpu) { Ok(()) } else { Err(Error::RepeatedCpu(cpu)) }
        })
    }

    fn core_by_core(&self) -> Vec<RankedCpu<'_>> {
        // Nodes that share a socket stay together even where their ids alternate between sockets.
        let mut by_node: Vec<&Cpu> = self.cpus.iter().collect();
        by_node.sort_by_key(|cpu| cpu.node);
        let mut sockets = BTreeMap::new();
        for (cpu, socket) in by_node.iter().zip(dense(by_node.iter().map(|cpu| cpu.package))) {
            sockets.entry(cpu.node).or_insert(socket);
        }
        let siblings = turns(self.cpus.iter().map(|cpu| cpu.core));
        let each = |(cpu, sibling)| RankedCpu { cpu, sibling, kind: self.kind_rank(cpu) };
        let mut ranked: Vec<_> = self.cpus.iter().zip(siblings).map(each).collect();
        ranked.sort_by_key(|&RankedCpu { cpu, kind, .. }| {
            (kind, sockets[&cpu.node], cpu.node, cpu.package, cpu.cache, cpu.core)
        });
        ranked
    }

    fn compact(&self) -> Vec<RankedCpu<'_>> {
        let mut ranked = self.core_by_core();
        ranked.sort_by_key(|each| each.sibling);
        ranked
    }

    fn scatter(&self) -> Vec<RankedCpu<'_>> {
        let over_caches = deal(self.compact(), |cpu| (cpu.node, cpu.cache));
        deal(deal(over_caches, |cpu| (cpu.node, 0)), |cpu| (cpu.package, 0))
    }

    fn kind_rank(&self, cpu: &Cpu) -> usize {
        self.kinds.iter().position(|kind| Some(kind) == cpu.kind.as_ref()).unwrap_or(0)
    }
}

/// Takes one CPU from each group in turn, without mixing SMT levels or kinds of core.
fn deal(ranked: Vec<RankedCpu<'_>>, group: fn(&Cpu) -> (usize, usize)) -> Vec<RankedCpu<'_>> {
    let turns = turns(ranked.iter().map(|each| (each.sibling, each.kind, group(each.cpu))));
    let mut dealt: Vec<_> = ranked.into_iter().zip(turns).collect();
    dealt.sort_by_key(|(each, turn)| (each.sibling, each.kind, *turn, group(each.cpu)));
    dealt.into_iter().map(|(each, _)| each).collect()
}

/// For each key, how many equal keys came before it.
fn turns<K: Ord>(keys: impl Iterator<Item = K>) -> Vec<usize> {
    let mut counts = BTreeMap::new();
    keys.map(|key| *counts.entry(key).and_modify(|count| *count += 1).or_insert(0)).collect()
}
