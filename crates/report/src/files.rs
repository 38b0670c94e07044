//! Writing a report into a folder without touching what is not its own.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use lockbench_archive::write_whole;

use crate::chart_set::ChartSet;
use crate::dataset::Dataset;
use crate::page::page;
use crate::{Error, Result};

pub(crate) fn write(dataset: &Dataset, folder: &Path, png: bool) -> Result<PathBuf> {
    let chart_set = ChartSet::of(dataset)?;
    let drawn = Vec::from_iter(chart_set.sections.iter().flat_map(|section| &section.drawn));
    let (page_path, charts) = (folder.join("report.html"), folder.join("charts"));
    let path_of = |name: &str, extension: &str| charts.join(format!("{name}.{extension}"));
    let extensions: &[&str] = if png { &["svg", "png"] } else { &["svg"] };
    let wanted: HashSet<_> = drawn
        .iter()
        .flat_map(|chart| extensions.iter().map(|extension| path_of(&chart.name, extension)))
        .chain([page_path.clone()])
        .collect();
    let is_in_the_way = |path: &&PathBuf| path.symlink_metadata().is_ok() && !is_ours(path);
    if let Some(path) = wanted.iter().filter(is_in_the_way).min() {
        return Err(Error::NotOurs(path.clone()));
    }

    fs::create_dir_all(&charts).map_err(Error::file("create the folder", &charts))?;
    for chart in &drawn {
        let path = path_of(&chart.name, "svg");
        let svg = format!("<!-- {} -->\n{}", signature(&path), chart.scene.svg());
        write_chart(&path, svg.as_bytes())?;
        if png {
            let path = path_of(&chart.name, "png");
            write_chart(&path, &chart.scene.png(&signature(&path))?)?;
        }
    }
    let page = page(dataset, &chart_set, &signature(&page_path));
    write_whole(&page_path, |file| file.write_all(page.as_bytes()))?;
    for entry in fs::read_dir(&charts).map_err(Error::file("read", &charts))?.flatten() {
        let path = entry.path();
        if !wanted.contains(&path) && is_ours(&path) {
            fs::remove_file(&path).map_err(Error::file("remove", &path))?;
        }
    }
    Ok(page_path)
}

/// Not synced as the page is: there are many, and they can be drawn again.
fn write_chart(path: &Path, bytes: &[u8]) -> Result<()> {
    let written = fs::write(path, bytes);
    if written.is_err() {
        // A stump without its signature would stand in the way of the next report.
        let _ = fs::remove_file(path);
    }
    written.map_err(Error::file("write", path))
}

/// Near the start of each file. It holds the file's name, so a renamed copy is the user's.
pub(crate) fn signature(path: &Path) -> String {
    format!("lockbench wrote {} and may replace it", path.file_name().unwrap_or_default().display())
}

pub(crate) fn is_ours(path: &Path) -> bool {
    head(path).contains(&signature(path))
}

/// The part of a file that would hold a signature; empty unless it is a plain file that can be read.
pub(crate) fn head(path: &Path) -> String {
    let mut head = vec![];
    let is_read = path.symlink_metadata().is_ok_and(|it| it.is_file())
        && File::open(path).and_then(|file| file.take(512).read_to_end(&mut head)).is_ok();
    if is_read { String::from_utf8_lossy(&head).into() } else { String::new() }
}
