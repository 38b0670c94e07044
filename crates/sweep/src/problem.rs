//! Bad input, and where it was written.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use crate::KEYS;

/// Why a sweep was refused: what was seen, where, and what to do.
#[derive(Debug)]
pub struct Problem {
    message: String,
    hint: Option<String>,
    origin: Origin,
}

/// Where a value was written.
#[derive(Clone, Debug, Default)]
pub(crate) enum Origin {
    #[default]
    Nowhere,
    Flag(String),
    File(Arc<SourceFile>, Range<usize>),
}

#[derive(Debug)]
pub(crate) struct SourceFile {
    pub(crate) name: String,
    pub(crate) text: String,
}

impl Problem {
    /// What was seen, and why it will not do.
    pub fn new(message: impl fmt::Display) -> Self {
        Self { message: message.to_string(), hint: None, origin: Origin::Nowhere }
    }

    /// Adds what to do about it.
    pub fn hint(self, hint: impl fmt::Display) -> Self {
        Self { hint: Some(hint.to_string()), ..self }
    }

    pub(crate) fn at(self, origin: &Origin) -> Self {
        Self { origin: origin.clone(), ..self }
    }

    /// Says what to do if `name`, a member of a table, is a key of the sweep. In TOML every key
    /// below a heading belongs to it.
    pub(crate) fn or_misplaced_key(self, name: &str) -> Self {
        match KEYS.iter().find(|key| key.flag() == canonical(name)) {
            Some(key) => self.hint(format!(
                "`{}` is a key of the sweep: move it above the table's heading",
                key.name
            )),
            None => self,
        }
    }

    /// A name that is none of `known`, with the nearest one that is.
    pub fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let problem = Self::new(format!("unknown {what} {}", quoted(name)));
        let typed: String = canonical(name).chars().take(64).collect();
        let distance = |known: &&str| {
            let known = canonical(known);
            let contains = known.contains(&typed) || typed.contains(&known);
            (strsim::damerau_levenshtein(&typed, &known), !contains)
        };
        let known: Vec<&str> = known.into_iter().collect();
        if let Some(ours) =
            synonyms_of(&typed).find(|ours| known.iter().any(|it| canonical(it) == *ours))
        {
            return problem.hint(format!("did you mean `{ours}`?"));
        }
        match known.iter().copied().min_by_key(distance) {
            Some(nearest) if (2..=6).contains(&known.len()) => problem
                .hint(format!("did you mean `{nearest}`? The choices are {}", known.join(", "))),
            Some(nearest) => problem.hint(format!("did you mean `{nearest}`?")),
            None => problem,
        }
    }
}

/// Our words, each with what other tools call the same thing. Spelling would not lead from one to the other.
const SYNONYMS: [(&str, &[&str]); 10] = [
    ("threads", &["t", "j", "jobs", "workers", "nthreads", "num-threads", "thread-count"]),
    ("repeats", &["r", "runs", "repetitions", "iterations", "trials", "samples", "count"]),
    ("placement", &["cpus", "cpu", "cores", "cpu-list", "affinity", "pin", "bind"]),
    ("duration", &["d", "time", "seconds", "runtime", "min-time"]),
    ("locks", &["l", "mutex", "mutexes", "algorithms"]),
    ("counters", &["e", "event", "events"]),
    ("compact", &["close", "packed", "pack", "dense", "block"]),
    ("scatter", &["spread", "sparse", "cyclic", "round-robin", "balanced"]),
    ("unpinned", &["none", "false", "off", "any"]),
    ("max", &["all", "nproc", "ncpus", "cpus", "cores", "full"]),
];

/// Our words for what other tools call `word`.
pub fn synonyms_of(word: &str) -> impl Iterator<Item = &'static str> {
    let word = canonical(word);
    SYNONYMS.into_iter().filter(move |(_, theirs)| theirs.contains(&&*word)).map(|(ours, _)| ours)
}

/// A name as it is compared: people write `Parking_Lot` for `parking-lot`.
pub(crate) fn canonical(name: &str) -> String {
    name.trim().to_lowercase().replace(['_', ' '], "-")
}

/// A user's text, made safe and short enough for a message.
pub(crate) fn quoted(text: &str) -> String {
    const LONGEST: usize = 200;
    let mut shown = String::new();
    for character in text.chars().take(LONGEST) {
        match character.is_control() {
            true => shown.extend(character.escape_default()),
            false => shown.push(character),
        }
    }
    let cut = if text.chars().nth(LONGEST).is_some() { "..." } else { "" };
    format!("`{shown}{cut}`")
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.origin {
            Origin::Nowhere => f.write_str(&self.message)?,
            Origin::Flag(flag) => write!(f, "--{flag}: {}", self.message)?,
            Origin::File(file, span) => {
                let snippet = Snippet::source(&file.text)
                    .path(&file.name)
                    .annotation(AnnotationKind::Primary.span(span.clone()));
                let report = Level::ERROR.no_name().primary_title(&self.message).element(snippet);
                f.write_str(&Renderer::plain().render(&[report]))?;
            }
        }
        self.hint.iter().try_for_each(|hint| write!(f, "\n  hint: {hint}"))
    }
}

impl std::error::Error for Problem {}
