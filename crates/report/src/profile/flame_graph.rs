//! Lost time by path of calls, as a flame graph of bounded size.

use std::cmp::Reverse;

use super::site::{short_call, short_site};
use super::stacks::{Stacks, UNKNOWN_HOLDER};
use crate::chart::{Body, Chart, Colour, FlameBox, Flames, Style};
use crate::units::Unit;

/// About two pixels.
const NARROWEST_SHARE: f64 = 0.0015;
/// The widest are kept. So many take about 400 kB.
const MAX_BOXES: usize = 1200;
/// A deeper stack loses its middle: its ends say which thread it is, and which lock.
const OUTER_CALLS: usize = 8;
const INNER_CALLS: usize = 32;
const CUT_CALLS: &str = "(more calls)";
/// In characters.
const SITE_IN_TIP: usize = 200;
const GREY: Colour = [0xd9; 3];

/// A call, with all paths that reach it in the same way.
struct Node<'a> {
    call: &'a str,
    depth: usize,
    /// The time of all that lies to its left.
    start_ns: u128,
    lost_ns: u128,
}

type Path<'a> = (Vec<&'a str>, u128);

/// None if no time was lost. The boxes are tints of `style`'s colour.
pub(super) fn flame_graph(
    stacks: &Stacks,
    title: &str,
    subtitle: &str,
    style: Style,
) -> Option<Chart> {
    let mut paths: Vec<Path> = stacks.iter().map(|(path, &ns)| (cut(path), ns.into())).collect();
    paths.sort_unstable();
    let all_ns: u128 = paths.iter().map(|path| path.1).sum();
    if all_ns == 0 {
        return None;
    }
    let share = |ns: u128| ns as f64 / all_ns as f64;
    let mut nodes = vec![Node { call: "all", depth: 0, start_ns: 0, lost_ns: all_ns }];
    add_callees(&mut nodes, &paths, 0, 0);
    let count = nodes.len();
    nodes.retain(|node| share(node.lost_ns) >= NARROWEST_SHARE);
    // A caller comes before its callees, so no box is left without the one below it.
    nodes.sort_by_key(|node| (Reverse(node.lost_ns), node.depth));
    nodes.truncate(MAX_BOXES);

    let boxes = nodes.iter().map(|&Node { call, depth, start_ns, lost_ns }| FlameBox {
        name: call.into(),
        span: [start_ns, start_ns + lost_ns].map(share),
        depth,
        fill: match depth == 0 || [UNKNOWN_HOLDER, CUT_CALLS].contains(&call) {
            true => GREY,
            false => style.tint(strength(call)),
        },
        tip: format!(
            "{}: {}, {}",
            short_site(call, SITE_IN_TIP),
            Unit::Time.brief(lost_ns as f64),
            Unit::Share.brief(share(lost_ns))
        ),
    });
    let note = "The narrowest boxes are left out. The folded stacks have them all.";
    Some(Chart {
        title: title.into(),
        subtitle: subtitle.into(),
        body: Body::Flames(Flames { boxes: boxes.collect(), shorten: short_call }),
        notes: Vec::from_iter((nodes.len() < count).then(|| note.into())),
    })
}

fn cut<'a>(path: &[&'a str]) -> Vec<&'a str> {
    if path.len() <= OUTER_CALLS + 1 + INNER_CALLS {
        return path.into();
    }
    [&path[..OUTER_CALLS], &[CUT_CALLS], &path[path.len() - INNER_CALLS..]].concat()
}

/// `paths` are in order, and share their first `depth` calls.
fn add_callees<'a>(
    nodes: &mut Vec<Node<'a>>,
    paths: &[Path<'a>],
    depth: usize,
    mut start_ns: u128,
) {
    for group in paths.chunk_by(|a, b| a.0.get(depth) == b.0.get(depth)) {
        let lost_ns = group.iter().map(|path| path.1).sum();
        if let Some(call) = group[0].0.get(depth) {
            nodes.push(Node { call, depth: depth + 1, start_ns, lost_ns });
            add_callees(nodes, group, depth + 1, start_ns);
        }
        start_ns += lost_ns;
    }
}

/// Tells neighbours apart, and is the same for a call wherever it appears. Light, for dark text.
fn strength(call: &str) -> f64 {
    0.25 + 0.05 * (call.bytes().map(usize::from).sum::<usize>() % 6) as f64
}
