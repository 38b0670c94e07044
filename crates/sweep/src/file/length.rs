//! Reading the length of critical or think work.

use lockbench_scenario::Length;
use serde_json::{Value as Json, json};

use super::numbers::{Nanos, Share};
use super::raw::pieces;
use super::setting::Value;
use crate::limits::WORK_NS;
use crate::problem::{Problem, canonical, quoted};

/// The name and the arguments of `name(a, b)`.
pub(super) fn call(text: &str) -> Option<(String, Vec<&str>)> {
    let (name, arguments) = text.strip_suffix(')')?.split_once('(')?;
    Some((canonical(name), pieces(arguments)))
}

impl Value for Length {
    const HOLDS: &str = "TIME";

    fn parse(text: &str) -> Result<Self, Problem> {
        let ns = |text| Nanos::<0, WORK_NS>::parse(text).map(|Nanos(ns)| ns);
        let Some((name, arguments)) = call(text) else { return ns(text).map(Self::Fixed) };
        let length = match (name.as_str(), &arguments[..]) {
            ("uniform", [least, most]) => Self::Uniform { least: ns(least)?, most: ns(most)? },
            ("exponential" | "exp", [mean]) => Self::Exponential { mean: ns(mean)? },
            ("spike", [short, long, share]) => {
                Self::Spike { short: ns(short)?, long: ns(long)?, share: Share::parse(share)?.0 }
            }
            ("uniform" | "exponential" | "exp" | "spike", _) => {
                return Err(Problem::new(format!("{} has the wrong arguments", quoted(text)))
                    .hint("write uniform(LEAST, MOST), exponential(MEAN) or spike(SHORT, LONG, SHARE)"));
            }
            _ => {
                let known = ["uniform", "exponential", "spike"];
                return Err(Problem::unknown("distribution", &name, known));
            }
        };
        match length {
            Self::Uniform { least: short, most: long } | Self::Spike { short, long, .. }
                if short > long =>
            {
                Err(Problem::new(format!("in {} the shorter length must come first", quoted(text))))
            }
            _ => Ok(length),
        }
    }

    fn unquoted_schema() -> Json {
        json!({"const": 0})
    }
}
