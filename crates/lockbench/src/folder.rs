//! Where output goes: a folder that no other process is writing to.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use lockbench_archive::{Claim, Error};

/// Claims the folder that was `given`, or else makes one of [`fresh_paths`].
pub(crate) fn claim(given: Option<&Path>, name: &str, ending: &str) -> Result<Claim, Error> {
    match given {
        Some(folder) => Claim::new(folder),
        None => {
            let first = fresh_paths(name, ending).find_map(|it| Claim::of_new(&it).transpose());
            first.expect("the numbers never run out")
        }
    }
}

/// Paths under `results/`, made of `name`, the time in UTC and `ending`, that nothing has yet.
pub(crate) fn fresh_paths(name: &str, ending: &str) -> impl Iterator<Item = PathBuf> {
    let time = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
    let stem = format!("{}-{}", slug(name), time.replace(['-', ':', 'Z'], "").replace('T', "-"));
    let numbers = [String::new()].into_iter().chain((2..).map(|number| format!("-{number}")));
    let paths =
        numbers.map(move |number| Path::new("results").join(format!("{stem}{number}{ending}")));
    paths.filter(|path| !path.exists())
}

/// A user's name as one harmless component of a path.
fn slug(name: &str) -> String {
    let words = name.split(|character: char| !character.is_alphanumeric());
    let slug = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
    if slug.is_empty() { "sweep".to_owned() } else { slug.chars().take(40).collect() }
}

/// `path` as one word of a shell command, for a hint that the user may paste.
pub(crate) fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    match text.chars().all(|character| character.is_alphanumeric() || "/._-".contains(character)) {
        true => text.into_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_leaves_the_results_folder() {
        assert_eq!(slug("../../etc/pass wd; $(x)"), "etc-pass-wd-x");
        assert_eq!(slug("/.."), "sweep");
        assert_eq!(
            fresh_paths(&"é/".repeat(500), "").next().unwrap().parent(),
            Some(Path::new("results"))
        );
    }

    #[test]
    fn a_path_in_a_hint_is_one_word() {
        assert_eq!(shell_word(Path::new("results/a-1")), "results/a-1");
        assert_eq!(shell_word(Path::new("it's $(x)")), r"'it'\''s $(x)'");
    }
}
