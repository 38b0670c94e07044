//! How a key's value is read from what was given, archived, and described in the schema.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::{Value as Json, json};

use super::raw::{Raw, pieces};
use crate::limits::{NAMES_PER_TABLE, VALUES_PER_KEY};
use crate::problem::{Problem, canonical, quoted};

/// Everything that one key holds.
pub(super) trait Setting: Sized {
    /// How a flag's value is shown in `--help`.
    const HOLDS: &str;

    fn read(raw: &Raw) -> Result<Self, Problem>;

    /// A form that [`read`](Setting::read) takes back unchanged.
    fn to_json(&self) -> Json;

    fn schema() -> Json;
}

/// One value, such as a duration.
pub(super) trait Value: Sized + PartialEq + fmt::Display {
    const HOLDS: &str;

    fn parse(text: &str) -> Result<Self, Problem>;

    /// The values that one text in a list stands for.
    fn parse_list(text: &str) -> Result<Vec<Self>, Problem> {
        list_pieces(text)?.into_iter().map(Self::parse).collect()
    }

    fn json(&self) -> Json {
        self.to_string().into()
    }

    /// The forms that it takes besides a string.
    fn unquoted_schema() -> Json {
        false.into()
    }
}

/// The comma-separated values of `text`, of which the last may be followed by a comma.
pub(super) fn list_pieces(text: &str) -> Result<Vec<&str>, Problem> {
    let pieces = pieces(text.trim().strip_suffix(',').unwrap_or(text));
    match pieces.contains(&"") {
        true => Err(Problem::new(format!("a value is missing in {}", quoted(text)))),
        false => Ok(pieces),
    }
}

impl<T: Value> Setting for T {
    const HOLDS: &str = T::HOLDS;

    fn read(raw: &Raw) -> Result<Self, Problem> {
        let [only] = raw.items() else {
            return Err(Problem::new("this key takes one value, not a list").at(&raw.origin));
        };
        T::parse(only.as_text()?.trim()).map_err(|problem| problem.at(&only.origin))
    }

    fn to_json(&self) -> Json {
        self.json()
    }

    fn schema() -> Json {
        match T::unquoted_schema() {
            Json::Bool(false) => json!({"type": "string"}),
            unquoted => json!({"anyOf": [{"type": "string"}, unquoted]}),
        }
    }
}

impl<T: Value> Setting for Vec<T> {
    const HOLDS: &str = "LIST";

    fn read(raw: &Raw) -> Result<Self, Problem> {
        let mut values = vec![];
        for item in raw.items() {
            let parsed = T::parse_list(item.as_text()?);
            for value in parsed.map_err(|problem| problem.at(&item.origin))? {
                // A value that is named twice would make two points that cannot be told apart.
                if !values.contains(&value) {
                    values.push(value);
                }
                if values.len() > VALUES_PER_KEY {
                    return Err(too_many_values().at(&item.origin));
                }
            }
        }
        match values.is_empty() {
            true => Err(Problem::new("this list is empty, so there would be nothing to run")
                .at(&raw.origin)
                .hint("give it a value, or leave the key out for its default")),
            false => Ok(values),
        }
    }

    fn to_json(&self) -> Json {
        self.iter().map(T::json).collect()
    }

    fn schema() -> Json {
        let one = <T as Setting>::schema();
        json!({"anyOf": [one, {"type": "array", "minItems": 1, "items": one}]})
    }
}

pub(super) fn too_many_values() -> Problem {
    Problem::new(format!("a key takes at most {VALUES_PER_KEY} values"))
}

impl<S: Setting> Setting for BTreeMap<String, S> {
    const HOLDS: &str = "NAME=VALUE";

    fn read(raw: &Raw) -> Result<Self, Problem> {
        let mut table = Self::new();
        for member in raw.members()? {
            // The later of two spellings wins, so that a flag overrides the file.
            table.retain(|name, _| canonical(name) != canonical(&member.name));
            let setting =
                S::read(&member.value).map_err(|problem| problem.or_misplaced_key(&member.name))?;
            table.insert(member.name, setting);
            if table.len() > NAMES_PER_TABLE {
                let message = format!("a table takes at most {NAMES_PER_TABLE} names");
                return Err(Problem::new(message).at(&member.name_origin));
            }
        }
        Ok(table)
    }

    fn to_json(&self) -> Json {
        self.iter().map(|(name, setting)| (name.clone(), setting.to_json())).collect()
    }

    fn schema() -> Json {
        json!({"type": "object", "additionalProperties": S::schema()})
    }
}

/// Free text, commas and all.
impl Value for String {
    const HOLDS: &str = "TEXT";

    fn parse(text: &str) -> Result<Self, Problem> {
        Ok(text.to_owned())
    }
}

impl Value for bool {
    const HOLDS: &str = "BOOL";

    fn parse(text: &str) -> Result<Self, Problem> {
        match canonical(text).as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err(Problem::unknown("truth value", text, ["true", "false"])),
        }
    }

    fn json(&self) -> Json {
        (*self).into()
    }

    fn unquoted_schema() -> Json {
        json!({"type": "boolean"})
    }
}

/// Defines a value that may be left out by a word.
macro_rules! value_or_word {
    ($(#[$doc:meta])* $name:ident $word:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(crate) struct $name<T>(pub(crate) Option<T>);

        impl<T: Value> Value for $name<T> {
            const HOLDS: &str = <T as Value>::HOLDS;

            fn parse(text: &str) -> Result<Self, Problem> {
                let is_word = text.eq_ignore_ascii_case($word);
                (!is_word).then(|| T::parse(text)).transpose().map(Self)
            }

            fn parse_list(text: &str) -> Result<Vec<Self>, Problem> {
                let pieces = list_pieces(text)?;
                match pieces.iter().any(|piece| piece.eq_ignore_ascii_case($word)) {
                    true => pieces.into_iter().map(Self::parse).collect(),
                    false => Ok(T::parse_list(text)?.into_iter().map(Some).map(Self).collect()),
                }
            }

            fn json(&self) -> Json {
                self.0.as_ref().map_or_else(|| $word.into(), T::json)
            }

            fn unquoted_schema() -> Json {
                T::unquoted_schema()
            }
        }

        impl<T: fmt::Display> fmt::Display for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match &self.0 {
                    Some(value) => value.fmt(f),
                    None => f.write_str($word),
                }
            }
        }
    };
}

value_or_word! {
    /// A value, or `none`.
    OrNone "none"
}

value_or_word! {
    /// A value, or `auto` to have the plan choose it.
    OrAuto "auto"
}
