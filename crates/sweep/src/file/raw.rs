//! Values as they were written, in a file or a flag, before they mean anything.

use std::path::Path;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::limits::NESTING;
use crate::problem::{Origin, Problem, SourceFile, quoted};

#[derive(Clone, Debug)]
pub(super) struct Raw {
    pub(super) shape: Shape,
    pub(super) origin: Origin,
}

#[derive(Clone, Debug)]
pub(super) enum Shape {
    /// A string, a number or a boolean: all are read as the text of a flag would be.
    Text(String),
    List(Vec<Raw>),
    Table(Vec<Member>),
}

#[derive(Clone, Debug)]
pub(super) struct Member {
    pub(super) name: String,
    pub(super) name_origin: Origin,
    pub(super) value: Raw,
}

impl Raw {
    pub(super) fn text(text: &str, origin: &Origin) -> Self {
        Self { shape: Shape::Text(text.to_owned()), origin: origin.clone() }
    }

    /// The items of a list; a single value stands for a list of one.
    pub(super) fn items(&self) -> &[Raw] {
        match &self.shape {
            Shape::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    pub(super) fn as_text(&self) -> Result<&str, Problem> {
        let found = match &self.shape {
            Shape::Text(text) => return Ok(text),
            Shape::List(_) => "a list",
            Shape::Table(_) => "a table",
        };
        Err(Problem::new(format!("expected a single value, found {found}")).at(&self.origin))
    }

    /// Whether a file has it as a number, without quotes.
    pub(super) fn is_bare_number(&self) -> bool {
        let Origin::File(file, span) = &self.origin else { return false };
        file.text[span.clone()].starts_with(|character: char| character.is_ascii_digit())
    }

    /// The members of a table, which may also be written as `name=value` texts.
    pub(super) fn members(&self) -> Result<Vec<Member>, Problem> {
        if let Shape::Table(members) = &self.shape {
            return Ok(members.clone());
        }
        let member = |(text, item): (&str, &Raw)| {
            let (name, value) = text.split_once('=').ok_or_else(|| {
                Problem::new(format!("expected NAME=VALUE, found {}", quoted(text)))
                    .at(&item.origin)
            })?;
            let (name, value) = (name.trim().to_owned(), Raw::text(value, &item.origin));
            Ok(Member { name, name_origin: item.origin.clone(), value })
        };
        let mut texts = vec![];
        for item in self.items() {
            texts.extend(assignments(item.as_text()?).into_iter().map(|text| (text, item)));
        }
        texts.into_iter().map(member).collect()
    }

    /// Where the part that holds `wanted` was written, or else where the whole was.
    pub(super) fn origin_of(&self, wanted: &str) -> &Origin {
        let holds = |text: &str| pieces(text).contains(&wanted) || text == wanted;
        let found = match &self.shape {
            Shape::Text(_) => None,
            Shape::List(items) => {
                items.iter().find(|item| item.as_text().is_ok_and(holds)).map(|item| &item.origin)
            }
            Shape::Table(members) => {
                members.iter().find(|member| member.name == wanted).map(|found| &found.name_origin)
            }
        };
        found.unwrap_or(&self.origin)
    }
}

/// Splits `a=1,2,b=3` at each comma that a new name follows, unless it is part of a file's path.
fn assignments(text: &str) -> Vec<&str> {
    let starts_one =
        |rest: &str| rest.split_once('=').is_some_and(|(name, _)| !name.contains([',', '/']));
    let is_one_file = text.split_once('=').is_some_and(|(_, path)| Path::new(path).is_file());
    let comma = text
        .match_indices(',')
        .map(|(at, _)| at)
        .filter(|&at| !is_one_file && starts_one(&text[at + 1..]));
    let (mut parts, mut from) = (vec![], 0);
    for at in comma.chain([text.len()]) {
        parts.push(&text[from..at]);
        from = at + 1;
    }
    parts
}

/// Splits at the commas that are outside parentheses.
pub(super) fn pieces(text: &str) -> Vec<&str> {
    let mut depth = 0_i32;
    let at_comma = |character| {
        depth += i32::from(character == '(') - i32::from(character == ')');
        character == ',' && depth == 0
    };
    text.split(at_comma).map(str::trim).collect()
}

/// The top-level keys of a TOML file.
pub(super) fn parse_toml(name: &str, text: String) -> Result<Vec<Member>, Problem> {
    let file = Arc::new(SourceFile { name: name.to_owned(), text });
    let table = DeTable::parse(&file.text).map_err(|why| syntax_problem(&file, &why))?;
    members(&file, table.get_ref(), 0)
}

fn syntax_problem(file: &Arc<SourceFile>, why: &toml::de::Error) -> Problem {
    let Some(span) = why.span() else {
        return Problem::new(format!("{} is not TOML: {}", file.name, why.message()));
    };
    let line_start = file.text[..span.start].rfind('\n').map_or(0, |end| end + 1);
    let line = file.text[line_start..].lines().next().unwrap_or_default();
    let problem = Problem::new(format!("this is not valid TOML: {}", why.message()))
        .at(&Origin::File(file.clone(), span));
    if line.contains(char::REPLACEMENT_CHARACTER) && !line.contains('#') {
        problem.hint("this line is in a legacy code page; save the file as UTF-8")
    } else if line.starts_with("```") {
        problem.hint("this line is a Markdown fence, copied with the sweep; delete it")
    } else if line.contains(['“', '”', '‘', '’', '„']) {
        problem.hint("this line has curly quotes; TOML needs straight ones")
    } else if line.contains(['\u{a0}', '\u{202f}', '\u{200b}', '\u{feff}']) {
        problem.hint("this line has a no-break space or another invisible character; retype it")
    } else if line.contains('=') && !line.contains(['"', '\'', '[']) {
        problem.hint("text goes in quotes and lists in brackets, as in think = [\"0ns\", \"1us\"]")
    } else {
        problem
    }
}

fn members(file: &Arc<SourceFile>, table: &DeTable, depth: usize) -> Result<Vec<Member>, Problem> {
    let member = |(name, value): (&Spanned<toml::de::DeString>, _)| {
        Ok(Member {
            name: name.get_ref().to_string(),
            name_origin: Origin::File(file.clone(), name.span()),
            value: convert(file, value, depth)?,
        })
    };
    table.iter().map(member).collect()
}

fn convert(file: &Arc<SourceFile>, value: &Spanned<DeValue>, depth: usize) -> Result<Raw, Problem> {
    let origin = Origin::File(file.clone(), value.span());
    let shape = match value.get_ref() {
        DeValue::Array(_) | DeValue::Table(_) if depth == NESTING => {
            let message = format!("this is nested more than {NESTING} deep, which no key takes");
            return Err(Problem::new(message).at(&origin));
        }
        DeValue::Array(items) => {
            let items = items.iter().map(|item| convert(file, item, depth + 1));
            Shape::List(items.collect::<Result<_, _>>()?)
        }
        DeValue::Table(table) => Shape::Table(members(file, table, depth + 1)?),
        DeValue::String(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
            return Err(Problem::new(
                "this value is in a legacy code page, and which one is unknown",
            )
            .at(&origin)
            .hint("save the file as UTF-8, or keep to ASCII: `us` stands for microseconds"));
        }
        DeValue::String(text) => Shape::Text(text.to_string()),
        DeValue::Integer(number) => Shape::Text(
            i128::from_str_radix(number.as_str(), number.radix())
                .map_or_else(|_| number.to_string(), |number| number.to_string()),
        ),
        DeValue::Float(number) => Shape::Text(number.as_str().to_owned()),
        DeValue::Boolean(_) | DeValue::Datetime(_) => Shape::Text(file.text[value.span()].into()),
    };
    Ok(Raw { shape, origin })
}
