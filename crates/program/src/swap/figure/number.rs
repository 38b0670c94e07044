//! Reading the whole of a number that a pattern has caught some of.

use std::ffi::CStr;
use std::ops::Range;

use super::neighbours::{joins, other_unit_of_time, sign_of_spread};

/// What may stand between groups of digits. The last is a space that was not in UTF-8.
pub(super) const SEPARATORS: [char; 9] =
    [',', ' ', '\'', '_', '\u{2019}', '\u{a0}', '\u{2009}', '\u{202f}', '\u{fffd}'];
const MULTIPLIERS: [(&str, f64); 13] = [
    ("k", 1e3),
    ("K", 1e3),
    ("M", 1e6),
    ("G", 1e9),
    ("T", 1e12),
    ("Ki", (1_u64 << 10) as f64),
    ("Mi", (1_u64 << 20) as f64),
    ("Gi", (1_u64 << 30) as f64),
    ("Ti", (1_u64 << 40) as f64),
    ("thousand", 1e3),
    ("million", 1e6),
    ("billion", 1e9),
    ("trillion", 1e12),
];
const EXPONENTS: [char; 3] = ['e', 'E', 'D'];
/// No pattern asks for this.
const STRANGE: &str = "\u{1}";

/// A number, and the word after it.
pub(super) struct Number {
    pub value: f64,
    pub unit: String,
}

/// `caught` is the part of `text` that the pattern gave. `matches_with` says whether it would still
/// catch that if a part were replaced: what it insists on, the user has said is not of the number.
pub(super) fn read(
    text: &str,
    caught: Range<usize>,
    matches_with: impl Fn(Range<usize>, &str) -> bool,
) -> Result<Number, String> {
    const NO_NUMBER: &str = "which is not a number above 0";
    let whole = widened(text, caught.clone()).ok_or(NO_NUMBER)?;
    let (before, after) = (&text[..whole.start], &text[whole.end..]);
    if before.ends_with('.') && caught.start < whole.start && !before.ends_with("..") {
        return Err("whose first point may or may not be a decimal point".into());
    }
    let is_unnamed = |place: &Range<usize>| matches_with(place.clone(), STRANGE);
    if sign_of_spread(text, whole.start).is_some_and(|it| is_unnamed(&it)) {
        return Err(
            "which is the spread of another number; put the group round that one, and the \
                    sign in the pattern after it"
                .into(),
        );
    }
    if other_unit_of_time(text, whole.clone()).is_some_and(|it| is_unnamed(&it)) {
        return Err(
            "which is only part of a time in several units; let the program print it in one, \
                    or if these are two times, put both in the pattern"
                .into(),
        );
    }
    let mut own_start = whole.start;
    if let Some((at, mark)) = before.char_indices().next_back() {
        let is_named = at < caught.start && !matches_with(at..whole.start, STRANGE);
        if !is_named && is_minus(&before[..at], mark) {
            return Err(format!("with a minus sign, {NO_NUMBER}"));
        }
        if !is_named && joins(&before[..at], mark, &text[whole.start..]) {
            return Err(part_of_more(mark));
        }
        own_start = before.trim_end_matches(['+', '.']).len();
    }
    if let Some(mark) = after.chars().next() {
        let place = whole.end..whole.end + mark.len_utf8();
        let is_power =
            after.trim_start().trim_start_matches(['x', '×', '*', ' ']).starts_with("10^");
        if (is_power || joins(&text[..whole.end], mark, &text[place.end..]))
            && (place.start < caught.end || is_power || matches_with(place, STRANGE))
        {
            return Err(part_of_more(mark));
        }
    }

    let (mut value, mut unit) = (value_of(&text[whole.clone()])?, word_after(text, whole.end));
    let mut own_end = whole.end + usize::from(after.starts_with('.'));
    let stands_alone = unit.start == whole.end
        || !text[unit.end..].starts_with(|it: char| it.is_alphanumeric() || "=:".contains(it));
    let multiplier = MULTIPLIERS.iter().find(|it| it.0 == &text[unit.clone()] && stands_alone);
    if let Some(&(name, factor)) = multiplier {
        let mut others = MULTIPLIERS.iter().map(|it| it.0).chain([""]).filter(|&it| it != name);
        // If the pattern takes no other, it is the figure's unit.
        if unit.start < caught.end || others.any(|other| matches_with(unit.clone(), other)) {
            // Multiplying would make 4.1M a hair under 4,100,000.
            value = format!("{:.14e}", value * factor).parse().map_err(|_| NO_NUMBER)?;
            (own_end, unit) = (unit.end, word_after(text, unit.end));
        }
    }
    if caught.start < own_start || caught.end > own_end || !value.is_finite() || value <= 0.0 {
        return Err(NO_NUMBER.into());
    }
    Ok(Number { value, unit: text[unit].to_owned() })
}

pub(super) fn is_digit(character: char) -> bool {
    character.is_ascii_digit()
}

/// From the first digit that was caught to the last, and then on over all that is surely one number.
fn widened(text: &str, caught: Range<usize>) -> Option<Range<usize>> {
    let mut start = caught.start + text[caught.clone()].find(is_digit)?;
    let mut end = caught.start + text[caught.clone()].rfind(is_digit)?;
    loop {
        start = text[..start].trim_end_matches(is_digit).len();
        let before = &text[..start];
        let mantissa = before.strip_suffix(['+', '-']).unwrap_or(before).strip_suffix(EXPONENTS);
        let mantissa = mantissa.map(|it| it.strip_suffix('.').unwrap_or(it));
        match mantissa.or(before.strip_suffix('.')).filter(|it| it.ends_with(is_digit)) {
            Some(earlier) => start = earlier.len(),
            None => break,
        }
    }
    // As in .5, and not in "done...5" or "no.5".
    if let Some(earlier) = text[..start].strip_suffix('.')
        && !earlier.ends_with(|it: char| it == '.' || it.is_alphabetic())
    {
        start = earlier.len();
    }
    loop {
        let after = text[end..].trim_start_matches(is_digit);
        end = text.len() - after.len();
        let exponent = after.strip_prefix('.').unwrap_or(after).strip_prefix(EXPONENTS);
        let exponent = exponent.map(|it| it.strip_prefix(['+', '-']).unwrap_or(it));
        match exponent.or(after.strip_prefix('.')).filter(|it| it.starts_with(is_digit)) {
            Some(later) => end = text.len() - later.len(),
            None => return Some(start..end),
        }
    }
}

/// Not so in "thread-5", in "10-20" or after a row of dashes.
fn is_minus(before: &str, mark: char) -> bool {
    matches!(mark, '-' | '\u{2212}')
        && !before.ends_with(|it: char| it.is_alphanumeric() || it == '-')
}

fn part_of_more(mark: char) -> String {
    format!(
        "which may be only part of a number, with more beyond the {mark:?}; if so, put all of it in the \
         group, and if not, put the {mark:?} in the pattern beside the group"
    )
}

fn word_after(text: &str, end: usize) -> Range<usize> {
    let word = text[end..].strip_prefix([' ', '\u{a0}']).unwrap_or(&text[end..]);
    text.len() - word.len()..text.len() - word.trim_start_matches(char::is_alphabetic).len()
}

fn value_of(number: &str) -> Result<f64, String> {
    const HINT: &str = "with LC_ALL=C the program may print a plain number";
    let (whole, fraction) =
        number.split_at(number.find(['.', 'e', 'E', 'D']).unwrap_or(number.len()));
    if let Some(mark) = number.chars().find(|it| SEPARATORS.contains(it)) {
        let groups = Vec::from_iter(whole.split(mark));
        let are_thousands = (1..=3).contains(&groups[0].len())
            && !whole.starts_with('0')
            && groups[1..].iter().all(|it| it.len() == 3)
            && groups.iter().all(|it| it.chars().all(is_digit))
            && !fraction.contains(SEPARATORS)
            // What has an exponent has no thousands.
            && !fraction.contains(EXPONENTS);
        let name = if mark == ',' { "comma".to_owned() } else { format!("{mark:?}") };
        if !are_thousands {
            return Err(format!("whose {name} does not group thousands; {HINT}"));
        }
        if mark == ',' && groups.len() == 2 && fraction.is_empty() && has_decimal_comma() {
            return Err(format!("whose comma is this locale's decimal point, or may be; {HINT}"));
        }
    }
    let plain = number.replace(SEPARATORS, "").replace('D', "e");
    plain.parse().map_err(|_| format!("which cannot be read as one number; {HINT}"))
}

/// In the locale that the program's environment names.
fn has_decimal_comma() -> bool {
    // SAFETY: the locale is used only if it was made, and its text only until it is freed.
    unsafe {
        let locale = libc::newlocale(libc::LC_NUMERIC_MASK, c"".as_ptr(), std::ptr::null_mut());
        if locale.is_null() {
            return false;
        }
        let is_comma = CStr::from_ptr(libc::nl_langinfo_l(libc::RADIXCHAR, locale)) == c",";
        libc::freelocale(locale);
        is_comma
    }
}

/// Whether two words that followed a figure look like different units of one thing.
pub(super) fn are_rival_units(one: &str, other: &str) -> bool {
    fn stem(unit: &str) -> &str {
        let stem = unit.strip_prefix(['k', 'K', 'M', 'G', 'T', 'm', 'u', 'µ', 'μ', 'n']);
        stem.unwrap_or(unit)
    }
    let is_symbol = |unit: &str| (1..=2).contains(&unit.chars().count());
    let is_time = |unit: &str| ["sec", "min", "hour"].iter().position(|it| unit.contains(it));
    let [a, b] = [one, other].map(|it| if it.len() > 3 { it.trim_end_matches('s') } else { it });
    a != b
        && (is_symbol(a)
            || is_symbol(b)
            || is_time(a).and(is_time(b)).is_some() && !a.starts_with(b) && !b.starts_with(a)
            || [stem(one), one].iter().any(|it| [stem(other), other].contains(it)))
}
