//! The tables as plain text.

use lockbench_archive::Archive;

use super::sheet::WIDTH;
use super::{blocks, key, title};
use crate::dataset::Dataset;
use crate::doubts::doubts;
use crate::text::{plain, wrap};
use crate::{Error, Result};

/// The ranked tables of each archive in turn, within 100 columns where the names allow it.
pub fn table(archives: &[Archive]) -> Result<String> {
    if archives.is_empty() {
        return Err(Error::NoArchive);
    }
    let dataset = Dataset::of(archives);
    let mut out = String::new();
    for (run, archive) in archives.iter().enumerate() {
        if run > 0 {
            out.push('\n');
        }
        paragraph(&mut out, "", &title(&dataset, run));
        for block in blocks(&dataset, run) {
            out.push('\n');
            paragraph(&mut out, "", &block.heading);
            for sheet in &block.sheets {
                match &sheet.caption {
                    Some(caption) if sheet.is_repeat => {
                        paragraph(&mut out, "  ", &format!("{caption}: see report.html"));
                        continue;
                    }
                    Some(caption) => paragraph(&mut out, "  ", &format!("{caption}:")),
                    None => {}
                }
                sheet.write_plain(&mut out);
            }
            for note in &block.notes {
                paragraph(&mut out, "  ", &note.text);
                note.trace.iter().for_each(|step| put!(out, "      {}\n", plain(step)));
            }
        }
        out.push('\n');
        paragraph(&mut out, "", key(archive.header().kind));
        for (index, doubt) in doubts(&dataset, run).iter().enumerate() {
            out.push_str(if index == 0 { "\nDoubts\n" } else { "" });
            for (index, line) in doubt.lines().enumerate() {
                paragraph(&mut out, if index == 0 { "- " } else { "  " }, line);
            }
        }
    }
    Ok(out)
}

/// Wraps `text` after `lead`, with later lines hanging under the first.
pub(crate) fn paragraph(out: &mut String, lead: &str, text: &str) {
    let fits = |line: &str| lead.len() + line.chars().count() <= WIDTH;
    for (index, line) in wrap(&plain(text), fits).iter().enumerate() {
        put!(out, "{:1$}{line}\n", if index == 0 { lead } else { "" }, lead.len());
    }
}
