//! Whether what stands beside a number is more of the same quantity.

use std::ops::Range;
use std::sync::LazyLock;

use regex_lite::Regex;

use super::number::{SEPARATORS, is_digit};

/// What stands between a mean and its spread.
pub(super) const PLUS_OR_MINUS: [&str; 4] = ["±", "+/-", "+/−", "+-"];
/// The longest first.
const TIME_UNITS: [&[&str]; 6] = [
    &["d", "day", "days"],
    &["h", "hr", "hrs", "hour", "hours"],
    &["m", "min", "mins", "minute", "minutes"],
    &["s", "sec", "secs", "second", "seconds"],
    &["ms", "msec"],
    &["us", "usec"],
];
const SECONDS: usize = 3;

static UNIT_BEFORE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\d ?([a-z]+)(,?) +(?:and )?$").expect("it is valid"));
static UNITS_AFTER: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"^ ?([a-z]+)(?:(,?) +(?:and )?[\d.]+ ?([a-z]+))?").expect("it is valid")
});

/// Whether what is on the two sides of `mark` may be one number: 1,5 or 1:05 or 1m05 or 0x1p+20.
pub(super) fn joins(before: &str, mark: char, after: &str) -> bool {
    let has_left = before.ends_with(is_digit);
    let right = after.len() - after.trim_start_matches(is_digit).len();
    let word = &before[before.trim_end_matches(|it: char| it.is_ascii_alphanumeric()).len()..];
    let is_hexadecimal = |digits: &str| {
        let rest = digits.trim_end_matches(|it: char| it.is_ascii_hexdigit() || it == '.');
        rest.ends_with("0x") || rest.ends_with("0X")
    };
    match mark {
        'x' | 'X' if word.starts_with('0') => true,
        _ if right == 0 => false,
        '+' | '-' => before.strip_suffix(['p', 'P']).is_some_and(is_hexadecimal),
        '.' | 'p' | 'P' if is_hexadecimal(before) => true,
        _ if mark.is_ascii_alphabetic() => word.starts_with(is_digit),
        _ if !has_left => false,
        // A plain space separates numbers, but none begins as 050 does.
        ' ' => right == 3 && after.starts_with('0'),
        ':' => right <= 2,
        '^' => true,
        _ => SEPARATORS.contains(&mark) && may_be_one_number(before, mark, after),
    }
}

/// Of the whole run of digits, points and `mark`s, as opposed to a row of fields.
fn may_be_one_number(before: &str, mark: char, after: &str) -> bool {
    let is_inside = |it| is_digit(it) || it == '.' || it == mark;
    let (start, rest) =
        (before.trim_end_matches(is_inside).len(), after.trim_start_matches(is_inside));
    let run = format!("{}{mark}{}", &before[start..], &after[..after.len() - rest.len()]);
    if mark == ','
        && (run.starts_with(mark) || run.ends_with(mark) && rest.starts_with(char::is_alphabetic))
    {
        return false;
    }
    let run = run.trim_matches(|it| !is_digit(it));
    // Some countries group by two digits, and some by four.
    let is_grouped = |digits: &str, mark: char| {
        let lengths = Vec::from_iter(digits.split(mark).map(str::len));
        [(3, 3), (2, 3), (4, 4)].into_iter().any(|(usual, last)| match &lengths[..] {
            [first, middle @ .., end] => {
                *first <= usual && middle.iter().all(|&it| it == usual) && *end == last
            }
            _ => true,
        })
    };
    let is_written_with = |point: char, mark: char| {
        let (whole, fraction) = run.split_once(point).unwrap_or((run, ""));
        is_grouped(whole, mark) && !fraction.contains([point, ',', '.'])
    };
    is_written_with('.', mark) || mark == ',' && is_written_with(',', '.')
}

/// The place of the sign, if the number that begins at `start` is a spread.
pub(super) fn sign_of_spread(text: &str, start: usize) -> Option<Range<usize>> {
    let before = text[..start].trim_end_matches([' ', '\t', '\u{a0}']);
    PLUS_OR_MINUS.iter().find_map(|it| Some(before.strip_suffix(it)?.len()..before.len()))
}

/// The place of the other unit, if `number` is one part of a time such as "1m 5s".
pub(super) fn other_unit_of_time(text: &str, number: Range<usize>) -> Option<Range<usize>> {
    let rank = |unit: &str| TIME_UNITS.iter().position(|it| it.contains(&unit));
    // "5 s, 3 ms" is more likely two times.
    let are_parts = |larger, comma: &str, smaller| {
        rank(larger)
            .zip(rank(smaller))
            .is_some_and(|(a, b)| a < b && (comma.is_empty() || a < SECONDS))
    };
    let after = UNITS_AFTER.captures(&text[number.end..])?;
    let own = after.get(1)?.as_str();
    if let Some(next) = after.get(3).filter(|it| are_parts(own, &after[2], it.as_str())) {
        return Some(number.end + next.start()..number.end + next.end());
    }
    let from = text.floor_char_boundary(number.start.saturating_sub(40));
    let before = UNIT_BEFORE.captures(&text[from..number.start])?;
    let earlier = before.get(1).filter(|it| are_parts(it.as_str(), &before[2], own))?;
    Some(from + earlier.start()..from + earlier.end())
}
