//! Taking the program's own figure from its output.

mod neighbours;
mod number;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::{LazyLock, OnceLock};

use lockbench_archive::Status;
use lockbench_sweep::Problem;
use regex_lite::{Captures, Regex, RegexBuilder};

use super::timed_run::output::{Output, Streams, as_shown, safe_start};
use number::{Number, SEPARATORS};

/// How much of the end of a run's output is kept to look for the figure in.
pub(super) const SEARCHED_BYTES: usize = 16 << 20;
/// Matching is slow and most figures are near the end, so it begins with so little.
const FIRST_SEARCHED_BYTES: usize = SEARCHED_BYTES >> 8;
/// How much of the text on each side of a match the pattern is tried on again, and how much is quoted.
const RETRIED_CHARACTERS: usize = 1000;
const QUOTED_CHARACTERS: usize = 20;
const LINE_ENDS: [char; 2] = ['\n', '\r'];

/// A number in any form: sign, digits and marks, exponent, spread, multiplier; or what is printed for none.
static ANY_NUMBER: LazyLock<Regex> = LazyLock::new(|| {
    let marks = String::from_iter(SEPARATORS.iter().filter(|&&it| it != ' '));
    let digits =
        format!(r"0[xX][\da-fA-F.]+(?:[pP][+-]?\d+)?|\d+(?:[.{marks}]\d+)*(?:[eE][+-]?\d+)?");
    let signs = neighbours::PLUS_OR_MINUS.map(regex_lite::escape).join("|");
    let spread = format!(r" ?\(?(?:{signs}) ?[\d.]+%?\)?");
    let multiplier = r"(?i:thousand|[mb]illion|trillion|mil|[mb]n|[kmbg])\b|[kKMGT]i?";
    let number = format!(r"(?:{digits})(?:{spread})?(?:(?<space> ?)(?:{multiplier}))?");
    Regex::new(&format!(r"(?<number>(?:\B-)?(?:{number}|\b(?i:inf|infinity|nan)\b))(?<gap> ?)"))
        .expect("it is valid")
});
static BLANKS: LazyLock<Regex> = LazyLock::new(|| Regex::new("[ \t\u{a0}]+").expect("it is valid"));

/// A number and the words that quote it, or why it was refused.
type Reading = Result<(Number, String), String>;

/// A pattern whose first group, or else whose whole match, is a number.
pub struct Figure {
    pattern: Regex,
    pub(crate) lower_is_better: bool,
    /// The word after the first figure that was read.
    unit: OnceLock<String>,
    /// Where the first run that had a match had it. That run only warms the program.
    source: OnceLock<Source>,
}

#[derive(Clone, Copy, PartialEq)]
enum Source {
    Out,
    Err,
    Both,
}

impl Figure {
    /// `^` and `$` match at each line.
    pub fn new(pattern: &str, lower_is_better: bool) -> Result<Self, Problem> {
        let pattern =
            RegexBuilder::new(pattern).multi_line(true).crlf(true).build().map_err(|why| {
                Problem::new(format!("--figure is not a regular expression: {why}"))
                    .hint(r"put a group round the number, as in '([\d.]+) ops/sec'")
            })?;
        Ok(Self { pattern, lower_is_better, unit: OnceLock::new(), source: OnceLock::new() })
    }

    pub(crate) fn pattern(&self) -> &str {
        self.pattern.as_str()
    }

    /// If so, only their being joined can tell which match is the last.
    pub(super) fn is_on_both_streams(&self) -> bool {
        self.source.get() == Some(&Source::Both)
    }

    /// An error is the reason of a trial whose program ended well.
    pub(super) fn take_from(&self, streams: &Streams) -> Result<f64, String> {
        self.last_of(streams).map_err(|why| format!("{}{why}", Status::ENDED_WELL_BUT))
    }

    /// The last match counts, since programs print their totals after their progress.
    fn last_of(&self, Streams { out, err }: &Streams) -> Result<f64, String> {
        let was_known = self.source.get().is_some();
        let found = match self.source.get() {
            Some(&source) => {
                let [usual, other] = if source == Source::Err { [err, out] } else { [out, err] };
                self.search(usual).or_else(|| self.search(other).filter(|_| !usual.is_cut))
            }
            None => {
                let (in_out, in_err) = (self.search(out), self.search(err));
                let source = match (in_out.is_some(), in_err.is_some()) {
                    (false, false) => None,
                    (true, false) => Some(Source::Out),
                    (false, true) if !out.is_cut => Some(Source::Err),
                    (_, true) => Some(Source::Both),
                };
                source.map(|source| self.source.set(source));
                in_out.into_iter().chain(in_err).min_by_key(Result::is_err)
            }
        };
        let (number, quote) = found.unwrap_or_else(|| match out.is_cut || err.is_cut {
            true => Err(format!(
                "nothing matched --figure in the last {} MiB of its output, which is all that \
                 lockbench keeps; let the program print less, or filter it through grep",
                SEARCHED_BYTES >> 20
            )),
            false => Err("nothing in its output matched --figure".into()),
        })?;
        let Number { value, unit } = number;
        // It may not be the last match, and so sets no unit.
        if !was_known && self.is_on_both_streams() {
            return Ok(value);
        }
        match self.unit.get_or_init(|| unit.clone()) {
            first if number::are_rival_units(first, &unit) => {
                Err(format!("{quote}, whose unit is {unit:?}, and was {first:?} in the first run"))
            }
            _ => Ok(value),
        }
    }

    fn search(&self, output: &Output) -> Option<Reading> {
        let mut length = FIRST_SEARCHED_BYTES;
        loop {
            let from = output.bytes.len().checked_sub(length);
            let end = &output.bytes[from.map_or(0, |it| safe_start(&output.bytes, it))..];
            // A pattern may be written to step over colour codes itself.
            let raw = || end.contains(&0x1b).then(|| String::from_utf8_lossy(end));
            match self.last_in(&as_shown(end)).or_else(|| self.last_in(&raw()?)) {
                None if from.is_some() => length *= 17,
                found => return found,
            }
        }
    }

    fn last_in(&self, text: &str) -> Option<Reading> {
        let last = self.pattern.captures_iter(text).last();
        let whole = last.as_ref().and_then(|it| it.get(0)).map(|it| it.range());
        // The rest of the match's own line may give the same figure in another form.
        let later_lines = whole.as_ref().map_or(text, |it| {
            let rest = &text[text[..it.end].trim_end_matches(LINE_ENDS).len()..];
            rest.trim_start_matches(|it| !LINE_ENDS.contains(&it))
        });
        if let Some(line) = self.near_miss(later_lines) {
            return Some(Err(format!(
                "--figure does not match the form of the number in {line:?}; a group such as (\\S+) \
                 takes any, and \\s+ any spaces"
            )));
        }
        Some(self.read(text, whole?, caught(&last?)))
    }

    /// A line that would match if its numbers were plain. An earlier match is then only progress.
    fn near_miss(&self, text: &str) -> Option<String> {
        let would_match = |line: &&str| {
            let tidy = BLANKS.replace_all(line, " ");
            ["987", "987.6"].into_iter().any(|plain| {
                let changed = ANY_NUMBER.replace_all(&tidy, |it: &Captures| {
                    let is_spaced =
                        !it["gap"].is_empty() || it.name("space").is_some_and(|it| !it.is_empty());
                    match it["number"].bytes().all(|byte| byte.is_ascii_digit()) {
                        true => it[0].to_owned(),
                        false => plain.to_owned() + if is_spaced { " " } else { "" },
                    }
                });
                changed != *line && self.pattern.is_match(&changed)
            })
        };
        // This is slower still. The end of the output has been tried by itself.
        let next = &text[..text.floor_char_boundary(FIRST_SEARCHED_BYTES)];
        let line = next.rsplit(LINE_ENDS).find(would_match)?;
        Some(line.trim().chars().take(200).collect())
    }

    fn read(&self, text: &str, whole: Range<usize>, part: Range<usize>) -> Reading {
        let near = around(text, whole.clone(), RETRIED_CHARACTERS, &[]);
        let matches_with = |place: Range<usize>, other: &str| {
            let (start, end) = (near.start.min(place.start), near.end.max(place.end));
            let changed = [&text[start..place.start], other, &text[place.end..end]].concat();
            let moved = match place.end <= part.start {
                true => part.start + other.len() - place.len(),
                false => part.start,
            };
            self.pattern.captures_iter(&changed).any(|it| start + caught(&it).start == moved)
        };
        let line = text[around(text, part.clone(), QUOTED_CHARACTERS, &LINE_ENDS)].trim();
        let [own, line] =
            [&text[part.clone()], line].map(|it| String::from_iter(it.chars().take(200)));
        let quote = format!("in {line:?} --figure matched {own:?}");
        match number::read(text, part.clone(), matches_with) {
            Ok(number) => Ok((number, quote)),
            Err(why) => Err(format!("{quote}, {why}")),
        }
    }
}

/// Where the number is, without the space round it.
fn caught(captures: &Captures) -> Range<usize> {
    let group = captures.iter().skip(1).flatten().next().or(captures.get(0));
    group.map_or(0..0, |it| {
        let start = it.end() - it.as_str().trim_start().len();
        start..start + it.as_str().trim().len()
    })
}

/// `part` and up to `most` characters on each side of it, short of any of `ends`.
fn around(text: &str, part: Range<usize>, most: usize, ends: &[char]) -> Range<usize> {
    let bytes = |side: &mut dyn Iterator<Item = char>| -> usize {
        side.take(most).take_while(|it| !ends.contains(it)).map(char::len_utf8).sum()
    };
    part.start - bytes(&mut text[..part.start].chars().rev())
        ..part.end + bytes(&mut text[part.end..].chars())
}
