//! Folded stacks, as `flamegraph.pl` reads them.

use super::stacks::Stacks;
use crate::text::plain;

/// A line for each path: its calls from the outermost, with `;` between, and then its nanoseconds.
pub(super) fn folded(stacks: &Stacks) -> String {
    let line = |(path, ns): (&Vec<&str>, &u64)| {
        format!("{} {ns}\n", Vec::from_iter(path.iter().map(|call| name(call))).join(";"))
    };
    stacks.iter().map(line).collect()
}

/// The format has no escapes, so what a reader would take for its syntax is replaced.
fn name(call: &str) -> String {
    let name = plain(call).replace(';', ",");
    let name = name.trim();
    let is_number = |word: &str| word.chars().all(|c| c.is_ascii_digit() || c == '.');
    match name.rsplit_once(' ') {
        // It would be read as the first value of a differential profile.
        Some((start, last)) if is_number(last) => format!("{start}_{last}"),
        _ if name.is_empty() => "?".into(),
        _ => name.into(),
    }
}
