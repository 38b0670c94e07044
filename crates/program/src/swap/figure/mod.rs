//! Taking the program's own figure from its output.

mod number;

use std::ops::Range;
use std::sync::{LazyLock, OnceLock};

use lockbench_sweep::Problem;
use regex_lite::{Captures, Regex, RegexBuilder};

use super::timed_run::output::{Output, as_shown, safe_start};
use number::SEPARATORS;

/// How much of the end of a run's output is kept to look for the figure in.
pub(super) const SEARCHED_BYTES: usize = 16 << 20;
/// Matching is slow and most figures are near the end, so it begins with so little.
const FIRST_SEARCHED_BYTES: usize = SEARCHED_BYTES >> 8;
/// How much of the text on each side of a match the pattern is tried on again, and how much is quoted.
const RETRIED_CHARACTERS: usize = 1000;
const QUOTED_CHARACTERS: usize = 20;
const LINE_ENDS: [char; 2] = ['\n', '\r'];

/// A number in any form: sign, digits and marks, exponent, multiplier; or what is printed for none.
static ANY_NUMBER: LazyLock<Regex> = LazyLock::new(|| {
    let marks = String::from_iter(SEPARATORS.iter().filter(|&&it| it != ' '));
    let digits = format!(r"\d+(?:[.{marks}]\d+)*(?:[eE][+-]?\d+)?(?:(?<space> ?)[kKMGT]i?)?");
    Regex::new(&format!(r"(?:\B-)?(?:{digits}|\b(?i:inf|infinity|nan)\b)")).expect("it is valid")
});

/// A pattern whose first group, or else whose whole match, is a number.
pub struct Figure {
    pattern: Regex,
    pub(crate) lower_is_better: bool,
    /// The word after the first figure that was read.
    unit: OnceLock<String>,
}

impl Figure {
    /// `^` and `$` match at each line.
    pub fn new(pattern: &str, lower_is_better: bool) -> Result<Self, Problem> {
        let pattern =
            RegexBuilder::new(pattern).multi_line(true).crlf(true).build().map_err(|why| {
                Problem::new(format!("--figure is not a regular expression: {why}"))
                    .hint(r"put a group round the number, as in '([\d.]+) ops/sec'")
            })?;
        Ok(Self { pattern, lower_is_better, unit: OnceLock::new() })
    }

    pub(crate) fn pattern(&self) -> &str {
        self.pattern.as_str()
    }

    /// The last match counts, since programs print their totals after their progress.
    pub(super) fn take_from(&self, output: &Output) -> Result<f64, String> {
        let mut length = FIRST_SEARCHED_BYTES;
        loop {
            let from = output.bytes.len().checked_sub(length);
            let end = &output.bytes[from.map_or(0, |it| safe_start(&output.bytes, it))..];
            // A pattern may be written to step over colour codes itself.
            let raw = || end.contains(&0x1b).then(|| String::from_utf8_lossy(end));
            match self.last_in(&as_shown(end)).or_else(|| self.last_in(&raw()?)) {
                Some(figure) => return figure,
                None if from.is_some() => length *= 17,
                None if output.is_cut => {
                    return Err(format!(
                        "nothing matched --figure in the last {} MiB of its output, which is all \
                         that lockbench keeps; let the program print less, or filter it through grep",
                        SEARCHED_BYTES >> 20
                    ));
                }
                None => return Err("nothing in its output matched --figure".into()),
            }
        }
    }

    fn last_in(&self, text: &str) -> Option<Result<f64, String>> {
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
                 takes any"
            )));
        }
        Some(self.read(text, whole?, caught(&last?)))
    }

    /// A line that would match if its numbers were plain. An earlier match is then only progress.
    fn near_miss(&self, text: &str) -> Option<String> {
        let would_match = |line: &&str| {
            ["987", "987.6"].into_iter().any(|plain| {
                let changed = ANY_NUMBER.replace_all(line, |it: &Captures| {
                    match it[0].bytes().all(|byte| byte.is_ascii_digit()) {
                        true => it[0].to_owned(),
                        false => plain.to_owned() + it.name("space").map_or("", |it| it.as_str()),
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

    fn read(&self, text: &str, whole: Range<usize>, part: Range<usize>) -> Result<f64, String> {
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
        let refuse = |why: String| {
            let line = text[around(text, part.clone(), QUOTED_CHARACTERS, &LINE_ENDS)].trim();
            let [part, line] =
                [&text[part.clone()], line].map(|it| String::from_iter(it.chars().take(200)));
            format!("in {line:?} --figure matched {part:?}, {why}")
        };
        let number = number::read(text, part.clone(), matches_with).map_err(refuse)?;
        let first = self.unit.get_or_init(|| number.unit.clone());
        if number::are_rival_units(first, &number.unit) {
            let unit = number.unit;
            return Err(refuse(format!(
                "whose unit is {unit:?}, and was {first:?} in the first run"
            )));
        }
        Ok(number.value)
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

#[cfg(test)]
mod tests {
    use super::*;

    const MANUALS: &str = r"([\d.]+) ops/sec";
    const ANY: &str = r"(\S+) ops";
    const LABELLED: &str = r"rate: ([\d.]+)";

    fn output(bytes: impl AsRef<[u8]>) -> Output {
        Output { bytes: bytes.as_ref().into(), is_cut: false }
    }

    fn take(pattern: &str, bytes: impl AsRef<[u8]>) -> Result<f64, String> {
        Figure::new(pattern, false).unwrap().take_from(&output(bytes))
    }

    #[test]
    fn the_whole_of_the_last_number_is_read() {
        for (pattern, text, figure) in [
            (ANY, "5 ops\n1,234.5 ops\n", 1234.5),
            (ANY, "12,345,678 ops", 12_345_678.0),
            (ANY, "+1'250_ ops\n1'250'000 ops", 1_250_000.0),
            (ANY, "+4.1M ops", 4_100_000.0),
            (r"^\d+e\d$", "x\r\n2e3\r\n", 2000.0),
            (r"([\d ]+) ops", "rate 1 250 000 ops", 1_250_000.0),
            (MANUALS, "1.25e+06 ops/sec", 1_250_000.0),
            (MANUALS, "2.5E-3 ops/sec", 0.0025),
            (MANUALS, "1.e3 ops/sec", 1000.0),
            (MANUALS, "0.125D+04 ops/sec", 1250.0),
            (MANUALS, "running...125 ops/sec", 125.0),
            (MANUALS, "12:30:45 250 ops/sec", 250.0),
            (MANUALS, "run-7 ops/sec", 7.0),
            (MANUALS, "threads 4 1250 ops/sec, 1.5k keys", 1250.0),
            (MANUALS, "100 ops/sec\r200 ops/sec\r", 200.0),
            (MANUALS, "9 ops/sec\n\x1b[1;32m1250\x1b(B\x1b[m\x1b[K ops/sec", 1250.0),
            (MANUALS, "100\x1b[1G200 ops/sec", 200.0),
            (MANUALS, "100\x08\x08\x08200 ops/sec\x1b]0;5 ops/sec\x07", 200.0),
            (r"\x1b\[1m(\d+)", "\x1b[1m42\x1b[0m", 42.0),
            (r"(\d+) ops", "12.5 ops", 12.5),
            (r"(\d+) ops", "rate .5 ops", 0.5),
            (r".*(\d+) ops", "1250 ops", 1250.0),
            (r"rate: (\d+)", "rate: 1.25e6", 1_250_000.0),
            (LABELLED, "rate: 12.5.", 12.5),
            (LABELLED, "rate: 1.2k ops", 1200.0),
            (LABELLED, "rate: 1.5 million", 1_500_000.0),
            (LABELLED, "rate: 2Ki/s", 2048.0),
            (LABELLED, "rate: 500 T=4", 500.0),
            (LABELLED, "rate: 1.2 MB/s", 1.2),
            (r"([\d.]+)[kM]? ops", "1.2M ops", 1_200_000.0),
            (r"([\d.]+)M ops", "1.2M ops", 1.2),
            (r"^mcs,\d+,(\d+),", "mcs,4,250,300", 250.0),
            (r"^\d+ (\d+) ops", "4 250 ops", 250.0),
            (r"real\s0m([\d.]+)s", "real\t0m1.250s", 1.25),
        ] {
            assert_eq!(take(pattern, text), Ok(figure), "{pattern} {text:?}");
        }
        assert_eq!(take(MANUALS, b"caf\xe9 \xff1250 ops/sec\xc3"), Ok(1250.0));
    }

    #[test]
    fn a_number_that_is_in_doubt_is_refused() {
        for (pattern, texts, why) in [
            (ANY, &["1,5 ops", "0,125 ops", "1234,567 ops", "1.234,5 ops"][..], "comma"),
            (ANY, &["0 ops", "inf ops", "many ops", ",125 ops", "5x ops", "1e999 ops"], "above 0"),
            (MANUALS, &["-5 ops/sec", "rate=-1.5e3 ops/sec", "\u{2212}5 ops/sec"], "minus"),
            (MANUALS, &["1,250,000 ops/sec", "12,5 ops/sec", "1 250 ops/sec"], "only part"),
            (MANUALS, &["1\u{202f}250 ops/sec", "1_250 ops/sec", "0x1F40 ops/sec"], "only part"),
            (MANUALS, &["1.250.000 ops/sec"], "one number"),
            (MANUALS, &["avg.125 ops/sec"], "decimal point"),
            (MANUALS, &["9 ops/sec\n1.2M ops/sec", "9 ops/sec\r1.2 Mops/sec"], "the form"),
            (MANUALS, &["9 ops/sec\ninf ops/sec", "1.2k ops/sec"], "the form"),
            (r"rate: ([\d.]+) ops", &["rate: 9 ops\nrate: 1e+06 ops", "rate: -3 ops"], "the form"),
            (
                LABELLED,
                &["rate: 1,250", "rate: 1 250", "rate: 1.2 x 10^6", "rate: 0x1F"],
                "only part",
            ),
            (r"([\d.]+)s", &["1m23.4s", "1:23.4s"], "only part"),
            (ANY, &["none"], "nothing in its output"),
        ] {
            for text in texts {
                let taken = take(pattern, text);
                assert!(taken.as_ref().is_err_and(|it| it.contains(why)), "{text:?}: {taken:?}");
            }
        }
        assert!(take(MANUALS, b"1\xa0250 ops/sec").unwrap_err().contains("only part"));
        assert!(Figure::new("(", false).is_err());
    }

    #[test]
    fn runs_must_agree_on_the_unit() {
        for (first, later, agree) in [
            ("900 ms", "1.2 s", false),
            ("900 Kops/s", "1.2 Mops/s", false),
            ("900 ops/s", "1.2 kops/s", false),
            ("50 seconds", "1.2 minutes", false),
            ("900M", "1.2B", false),
            ("900 ops", "1.2k ops", true),
            ("2 seconds", "1 second", true),
            ("5 under mcs", "6 with ttas", true),
        ] {
            let figure = Figure::new(LABELLED, false).unwrap();
            figure.take_from(&output(format!("rate: {first}"))).unwrap();
            let taken = figure.take_from(&output(format!("rate: {later}")));
            assert_eq!(taken.is_ok(), agree, "{later}: {taken:?}");
        }
    }

    #[test]
    fn a_figure_is_found_far_from_the_end_and_one_that_was_dropped_is_missed_aloud() {
        let after = "\n".repeat(FIRST_SEARCHED_BYTES - "250 ops/sec".len());
        assert_eq!(take(MANUALS, format!("1250 ops/sec{after}")), Ok(1250.0));
        assert_eq!(take(MANUALS, ".".repeat(FIRST_SEARCHED_BYTES) + " 5 ops/sec"), Ok(5.0));
        let cut = Output { is_cut: true, ..output("done") };
        let why = Figure::new(MANUALS, false).unwrap().take_from(&cut).unwrap_err();
        assert!(why.contains("all that lockbench keeps"), "{why}");
    }

    #[test]
    fn no_text_makes_it_panic() {
        let pieces =
            ["1", "250", ".", ",", " ", "e", "-", "k", "é", "\u{a0}", "\x1b", "[", "\n", " ops"];
        let mut rng = fastrand::Rng::with_seed(1);
        for pattern in [ANY, r"(\d*)", r"(.+)", r"([\d.]+).? ops"] {
            let figure = Figure::new(pattern, false).unwrap();
            for _ in 0..500 {
                let text = String::from_iter((0..8).map(|_| pieces[rng.usize(..pieces.len())]));
                let taken = figure.take_from(&output(&text));
                assert!(taken.is_err() || taken.is_ok_and(|it| it > 0.0), "{text:?}");
            }
        }
    }
}
