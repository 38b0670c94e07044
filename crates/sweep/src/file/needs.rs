//! Which thread needs which resources.

use std::collections::HashMap;

use lockbench_scenario::Needs;
use serde_json::{Value as Json, json};

use super::numbers::Count;
use super::raw::{Raw, Shape};
use super::setting::{Setting, Value};
use crate::limits::{RESOURCES, THREADS};
use crate::problem::{Problem, canonical, quoted};

impl Setting for Needs {
    const HOLDS: &str = "TABLE";

    fn read(raw: &Raw) -> Result<Self, Problem> {
        let rows = match &raw.shape {
            Shape::Text(text) if canonical(text) == "ring" => return Ok(Self::Ring),
            Shape::Text(text) if !text.contains(['/', '+']) && text.parse::<u64>().is_err() => {
                return Err(Problem::unknown("table of resources", text, ["ring"]).at(&raw.origin));
            }
            Shape::Text(text) => text.split('/').map(|row| Raw::text(row, &raw.origin)).collect(),
            Shape::List(rows) => rows.clone(),
            Shape::Table(_) => rows_by_thread(raw)?,
        };
        let names: Vec<Vec<&str>> = rows.iter().map(names_in).collect::<Result<_, _>>()?;
        if !(1..=THREADS as usize).contains(&names.len())
            || names.iter().map(Vec::len).sum::<usize>() > RESOURCES
        {
            let limit =
                format!("a table takes 1 to {THREADS} threads and at most {RESOURCES} needs");
            return Err(Problem::new(limit).at(&raw.origin));
        }
        Ok(Self::Table(numbered(&names)))
    }

    fn to_json(&self) -> Json {
        self.rows().map_or_else(|| json!("ring"), |rows| json!(rows))
    }

    fn schema() -> Json {
        let row = json!({"type": "array", "minItems": 1, "items": {"type": ["integer", "string"]}});
        json!({"anyOf": [
            {"type": "string"},
            {"type": "array", "minItems": 1, "items": row},
            {"type": "object", "propertyNames": {"pattern": "^[0-9]+$"}, "additionalProperties": row},
        ]})
    }
}

/// The rows of a table whose keys are thread numbers.
fn rows_by_thread(table: &Raw) -> Result<Vec<Raw>, Problem> {
    let mut rows = vec![];
    for member in table.members()? {
        let thread = Count::<0, THREADS>::parse(&member.name).map_err(|problem| {
            let hint = "each key of this table is a thread's number; sweep keys go above it";
            problem.at(&member.name_origin).hint(hint)
        })?;
        rows.push((thread.get(), member));
    }
    rows.sort_by_key(|&(thread, _)| thread);
    match rows.iter().enumerate().find(|(place, (thread, _))| place != thread) {
        Some((missing, (thread, member))) => {
            let message =
                format!("the table names thread {thread}, but thread {missing} is missing");
            Err(Problem::new(message).at(&member.name_origin).hint("number the threads from 0"))
        }
        None => Ok(rows.into_iter().map(|(_, member)| member.value).collect()),
    }
}

fn names_in(row: &Raw) -> Result<Vec<&str>, Problem> {
    let mut names = vec![];
    for item in row.items() {
        names.extend(item.as_text()?.split(['+', ',']).map(str::trim));
    }
    match names.is_empty() || names.contains(&"") {
        true => Err(Problem::new(format!(
            "a resource is missing in {}: every thread needs at least one",
            quoted(&names.join("+"))
        ))
        .at(&row.origin)),
        false => Ok(names),
    }
}

/// Numbers keep their order, which `resources-ordered` follows; words come after, as they appear.
fn numbered(rows: &[Vec<&str>]) -> Vec<Vec<usize>> {
    let mut in_order = rows.concat();
    in_order.sort_by_key(|name| name.parse().unwrap_or(u64::MAX));
    let mut numbers = HashMap::new();
    for name in in_order {
        let next = numbers.len();
        numbers.entry(name).or_insert(next);
    }
    let number_row = |names: &Vec<&str>| {
        let mut row: Vec<usize> = names.iter().map(|name| numbers[name]).collect();
        row.sort_unstable();
        row.dedup();
        row
    };
    rows.iter().map(number_row).collect()
}
