//! Counts, ranges, durations, shares and rates, as people type them.

use std::fmt;

use lockbench_scenario::{TIME_UNITS, duration_text};
use serde_json::{Value as Json, json};

use super::setting::{Value, list_pieces, too_many_values};
use crate::limits::{RATE, VALUES_PER_KEY, WORK_NS};
use crate::problem::{Problem, quoted};

/// A whole number from `MIN` to `MAX`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Count<const MIN: u64, const MAX: u64>(pub(crate) u64);

impl<const MIN: u64, const MAX: u64> Count<MIN, MAX> {
    pub(crate) fn get(self) -> usize {
        self.0 as usize
    }

    /// One number, or a range with both ends: `1-8`, `1..8`, `1..=8` or `1:8`. A step may follow a
    /// colon, as in `2:16:2`.
    pub(super) fn parse_range(text: &str) -> Result<Vec<Self>, Problem> {
        let ends = ["..=", "..", "-", "–", ":"].iter().find_map(|dash| text.split_once(dash));
        let Some((first, last)) = ends.filter(|(first, _)| !first.is_empty()) else {
            return Ok(vec![Self::parse(text)?]);
        };
        let (last, step) = last.split_once(':').unwrap_or((last, "1"));
        let Count(step) = Count::<1, { u32::MAX as u64 }>::parse(step.trim())?;
        let (Self(first), Self(last)) = (Self::parse(first.trim())?, Self::parse(last.trim())?);
        if first > last {
            return Err(Problem::new(format!("the range {} runs backwards", quoted(text))));
        }
        // Some tools put the step in the middle, and `1:2:8` would quietly be 1 alone.
        if step > 1 && step > last - first {
            return Err(Problem::new(format!(
                "the step of {} is longer than its range",
                quoted(text)
            ))
            .hint("write FIRST:LAST:STEP"));
        }
        if (last - first) / step >= VALUES_PER_KEY as u64 {
            return Err(too_many_values());
        }
        Ok((first..=last).step_by(step as usize).map(Self).collect())
    }
}

impl<const MIN: u64, const MAX: u64> Value for Count<MIN, MAX> {
    const HOLDS: &str = "N";

    fn parse(text: &str) -> Result<Self, Problem> {
        let shown = quoted(text);
        let is_group = |digits: &str| digits.len() == 3 && digits.starts_with('0');
        if is_group(text) || text.ends_with(".000") {
            return Err(Problem::new(format!("{shown} looks like part of a number in thousands"))
                .hint("commas separate values: write 1024, not 1,024 or 1.024"));
        }
        match scaled(text, 1) {
            Some(Scaled::Whole(count)) if (MIN..=MAX).contains(&count) => Ok(Self(count)),
            Some(Scaled::Whole(count)) if count < MIN => {
                Err(Problem::new(format!("{shown} is too few: it must be at least {MIN}")))
            }
            Some(Scaled::Whole(_)) => {
                Err(Problem::new(format!("{shown} is over the limit of {MAX}")))
            }
            _ => Err(Problem::new(format!("{shown} is not a whole number from {MIN} to {MAX}"))),
        }
    }

    fn parse_list(text: &str) -> Result<Vec<Self>, Problem> {
        expand(text, Self::parse_range)
    }

    fn json(&self) -> Json {
        self.0.into()
    }

    fn unquoted_schema() -> Json {
        json!({"type": "integer", "minimum": MIN, "maximum": MAX})
    }
}

impl<const MIN: u64, const MAX: u64> fmt::Display for Count<MIN, MAX> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// All that the pieces of a list stand for, refused as soon as they are too many.
pub(super) fn expand<T>(
    text: &str,
    piece: impl Fn(&str) -> Result<Vec<T>, Problem>,
) -> Result<Vec<T>, Problem> {
    let mut values = vec![];
    for text in list_pieces(text)? {
        values.extend(piece(text)?);
        if values.len() > VALUES_PER_KEY {
            return Err(too_many_values());
        }
    }
    Ok(values)
}

/// A length of time from `MIN` to `MAX` nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Nanos<const MIN: u64, const MAX: u64>(pub(crate) u64);

impl<const MIN: u64, const MAX: u64> Value for Nanos<MIN, MAX> {
    const HOLDS: &str = "TIME";

    fn parse(text: &str) -> Result<Self, Problem> {
        let shown = quoted(text);
        let refuse = |why: &str| Problem::new(format!("the duration {shown} {why}"));
        let number = text.trim_end_matches(char::is_alphabetic);
        let (unit, number) = (text[number.len()..].to_lowercase(), number.trim_end());
        let scale = match TIME_UNITS.iter().find(|(_, names)| names.contains(&unit.as_str())) {
            Some(&(scale, _)) => scale,
            None if scaled(number, 1).is_none() => 1,
            None if text == "0" => 1,
            None if unit.is_empty() => {
                let likely = if MAX <= WORK_NS { "ns" } else { "ms" };
                let hint = format!(
                    "add ns, us, ms or s, as in \"{number}{likely}\"; decimals take a point"
                );
                return Err(refuse("has no unit").hint(hint));
            }
            None if unit == "m" => {
                return Err(refuse("is ambiguous").hint("write `ms` or `min`"));
            }
            None => {
                return Err(Problem::unknown("unit", &unit, TIME_UNITS.map(|(_, names)| names[0])));
            }
        };
        match scaled(number, scale) {
            Some(Scaled::Whole(ns)) if ns < MIN => {
                Err(refuse(&format!("is under the least of {}", Self(MIN))))
            }
            Some(Scaled::Whole(ns)) if ns > MAX => {
                Err(refuse(&format!("is over the limit of {}", Self(MAX))))
            }
            Some(Scaled::Whole(ns)) => Ok(Self(ns)),
            Some(Scaled::Fraction) => Err(refuse("is not a whole number of nanoseconds")),
            None if number.starts_with('-') => Err(refuse("is negative")),
            None => Err(Problem::new(format!("{shown} is not a duration"))
                .hint("write a number and one unit, as in 100ns or 1.5us, with no comma")),
        }
    }

    fn unquoted_schema() -> Json {
        if MIN == 0 { json!({"const": 0}) } else { false.into() }
    }
}

impl<const MIN: u64, const MAX: u64> fmt::Display for Nanos<MIN, MAX> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&duration_text(self.0))
    }
}

/// A share from 0 to 1, written as a fraction or a percentage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Share(pub(crate) f64);

impl Value for Share {
    const HOLDS: &str = "SHARE";

    fn parse(text: &str) -> Result<Self, Problem> {
        // The exponent keeps 99.9% and 0.999 the same number, where a division would not.
        let percent = text.strip_suffix('%').map(|number| format!("{}e-2", number.trim_end()));
        match percent.as_deref().unwrap_or(text).parse::<f64>() {
            Ok(share) if (0.0..=1.0).contains(&share) => Ok(Self(share.abs())),
            _ => Err(Problem::new(format!("{} is not a share from 0 to 1", quoted(text)))
                .hint("write a fraction with a point, as in 0.9, or a percentage, as in \"90%\"")),
        }
    }

    fn json(&self) -> Json {
        self.0.into()
    }

    fn unquoted_schema() -> Json {
        json!({"type": "number", "minimum": 0, "maximum": 1})
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Arrivals a second: `250000`, `250k` or `1.5M/s`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rate(pub(crate) u64);

impl Value for Rate {
    const HOLDS: &str = "RATE";

    fn parse(text: &str) -> Result<Self, Problem> {
        let amount = text.strip_suffix("/s").unwrap_or(text).trim_end();
        let prefixes = [('k', 1000), ('K', 1000), ('M', 1_000_000), ('G', 1_000_000_000)];
        let prefixed = |(prefix, scale)| Some((amount.strip_suffix(prefix)?.trim_end(), scale));
        let (number, scale) = prefixes.into_iter().find_map(prefixed).unwrap_or((amount, 1));
        match scaled(number, scale) {
            Some(Scaled::Whole(rate @ 1..=RATE)) if !amount.ends_with(".000") => Ok(Self(rate)),
            _ => Err(Problem::new(format!("{} is not a rate from 1 to {RATE}", quoted(text)))
                .hint("write arrivals a second, as in 250000, \"250k\" or \"1.5M\"")),
        }
    }

    fn parse_list(text: &str) -> Result<Vec<Self>, Problem> {
        let pieces = list_pieces(text)?;
        let is_group = |piece: &&str| piece.len() == 3 && piece.bytes().all(|b| b.is_ascii_digit());
        if pieces.len() > 1 && pieces[0].len() <= 3 && pieces[1..].iter().all(is_group) {
            return Err(Problem::new(format!("{} may be one rate or several", quoted(text)))
                .hint("write one rate without commas, or give each of several its `/s`"));
        }
        pieces.into_iter().map(Self::parse).collect()
    }

    fn json(&self) -> Json {
        self.0.into()
    }

    fn unquoted_schema() -> Json {
        json!({"type": "number", "minimum": 1, "maximum": RATE})
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

enum Scaled {
    /// Saturates, and so is over every limit.
    Whole(u64),
    Fraction,
}

/// A decimal number such as `1.5` or `2e6` times `scale`, without rounding.
fn scaled(number: &str, scale: u64) -> Option<Scaled> {
    let number = number.strip_prefix('+').unwrap_or(number).replace('_', "");
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((&number, "0"));
    let (whole, decimals) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if whole.len() + decimals.len() == 0 {
        return None;
    }
    let decimals = decimals.trim_end_matches('0');
    let mut value = 0_u128;
    for digit in whole.chars().chain(decimals.chars()) {
        value = value.saturating_mul(10).saturating_add(digit.to_digit(10)?.into());
    }
    value = value.saturating_mul(scale.into());
    let exponent = i64::from(exponent.parse::<i16>().ok()?) - decimals.len() as i64;
    let power = 10_u128.saturating_pow(exponent.unsigned_abs().min(99) as u32);
    let value = match exponent {
        0.. => value.saturating_mul(power),
        _ if value.is_multiple_of(power) && value != u128::MAX => value / power,
        _ => return Some(Scaled::Fraction),
    };
    Some(Scaled::Whole(value.try_into().unwrap_or(u64::MAX)))
}
