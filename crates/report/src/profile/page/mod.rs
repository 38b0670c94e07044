//! `profile.html`: one offline file, in the look of `report.html`.

mod lost_time;
mod pthread;

use std::ops::Range;

use lockbench_archive::{Header, Kind, Profile};

use super::answer::{Answer, saw_locks};
use super::deadlock::DeadlockText;
use super::stacks::Stacks;
use crate::Result;
use crate::page::machine::write_host;
use crate::page::{closing, opening, with_code};
use crate::tables::{Column, Sheet};
use crate::text::{Xml, counted, shorten};
use crate::units::Unit;
use lost_time::{has_lost_time, write_lost_time};
use pthread::write_pthread_locks;

const SITES_IN_VIEW: usize = 20;
const MAX_FOLDED_SITES: usize = 1000;
/// In characters. A flame graph's tip or a site's own section gives more.
const SITE_WIDTH: usize = 72;

/// `stacks` are by waiter and by holder. `signature` goes into a comment near the start.
pub(super) fn page(
    profile: &Profile,
    stacks: [&Stacks; 2],
    has_sweep: bool,
    signature: &str,
) -> Result<String> {
    let program = profile.command.first().and_then(|path| path.rsplit('/').next());
    let name = format!("the locks of {}", shorten(program.unwrap_or("a program"), 60));
    let mut out = opening(&name, signature, include_str!("profile.css"));
    let (has_lost_time, saw_locks) = (has_lost_time(profile), saw_locks(profile));
    if has_lost_time || saw_locks {
        out.push_str("<nav><a href=\"#answer\">Answer</a> ");
        if has_lost_time {
            out.push_str("<a href=\"#lost\">Lost time</a> ");
        }
        if saw_locks {
            out.push_str(
                "<a href=\"#sites\">pthread calls</a> <a href=\"#times\">Times and call stacks</a> ",
            );
        }
        out.push_str("<a href=\"#machine\">Machine</a></nav>");
    }
    out.push_str("</header>\n<main>");
    write_answer(&mut out, profile, has_sweep && saw_locks);
    if has_lost_time {
        write_lost_time(&mut out, profile, stacks)?;
    }
    if saw_locks {
        write_pthread_locks(&mut out, profile)?;
    }
    out.push_str("<section id=\"machine\"><h2>The machine</h2>\n");
    let started = Some(profile.started.clone());
    let header = Header { kind: Kind::Measured, started, ..Header::default() };
    write_host(&mut out, &header, &profile.host, true);
    Ok(out + &closing())
}

fn write_answer(out: &mut String, profile: &Profile, has_sweep: bool) {
    put!(out, "<section id=\"answer\"><h2>The answer</h2>\n");
    for DeadlockText { heading, threads } in DeadlockText::all_of(profile, false, SITE_WIDTH) {
        put!(out, "<p class=\"verdict\">{}</p>\n", Xml(&heading));
        if !threads.is_empty() {
            let items = threads.iter().map(|text| format!("<li>{}</li>\n", Xml(text)));
            put!(out, "<ul>\n{}</ul>\n", String::from_iter(items));
        }
    }
    let Answer { verdict, costliest, thread_time, aside } = Answer::of(profile, SITE_WIDTH);
    verdict.iter().for_each(|text| put!(out, "<p class=\"verdict\">{}</p>\n", with_code(text)));
    costliest.iter().for_each(|text| put!(out, "<p class=\"further\">{}</p>\n", Xml(text)));
    thread_time.iter().for_each(|text| put!(out, "<p>{}</p>\n", Xml(text)));
    aside.iter().for_each(|text| put!(out, "<p class=\"aside\">{}</p>\n", with_code(text)));
    if has_sweep {
        out.push_str(
            "<p><code>sweep.toml</code>, beside this page, replays the pthread lock that costs most: \
             <code>lockbench run sweep.toml</code>.</p>\n",
        );
    }
    let command: Vec<_> = profile.command.iter().map(|word| shell_word(word)).collect();
    put!(out, "<pre class=\"command\">{}</pre>\n", Xml(&command.join(" ")));
    let [after, elapsed, cpu] = [profile.after_ns, profile.elapsed_ns, profile.cpu_ns]
        .map(|it| Unit::Time.brief(it as f64));
    out.push_str("<p class=\"aside\">");
    profile.pid.iter().for_each(|pid| put!(out, "It was already running, as process {pid}. "));
    if profile.after_ns > 0 {
        put!(out, "The recording began after a wait of {after}. ");
    }
    put!(out, "It was recorded for {elapsed}, and used {cpu} of CPU time.");
    if saw_locks(profile) {
        let (threads, processes) = (counted(profile.threads as usize, "thread"), profile.processes);
        let ending = if processes == 1 { "" } else { "es" };
        put!(out, " Its pthread locks were taken by {threads}, in {processes} process{ending}.");
    }
    out.push_str("</p>\n");
    write_cautions(out, "The program failed", profile.failure.as_slice());
    write_cautions(out, "Warnings", &profile.warnings);
    out.push_str("</section>\n");
}

/// Quoted where a shell would not take it as one word.
fn shell_word(word: &str) -> String {
    let is_bare = |c: char| c.is_alphanumeric() || "-_./=:,+@%".contains(c);
    match !word.is_empty() && word.chars().all(is_bare) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', "'\\''")),
    }
}

fn write_cautions(out: &mut String, title: &str, cautions: &[String]) {
    if !cautions.is_empty() {
        put!(out, "<aside class=\"doubts\"><h3>{title}</h3><ul>\n");
        cautions.iter().for_each(|text| put!(out, "<li>{}</li>\n", with_code(text)));
        out.push_str("</ul></aside>\n");
    }
}

/// A table of `count` sites: the first in view, and more folded away.
fn write_ranked(
    out: &mut String,
    count: usize,
    write_rows: impl Fn(&mut String, Range<usize>),
    left_out: impl Fn(usize) -> Option<String>,
) {
    let [in_view, shown] =
        [SITES_IN_VIEW, SITES_IN_VIEW + MAX_FOLDED_SITES].map(|it| it.min(count));
    write_rows(out, 0..in_view);
    if shown > in_view {
        put!(out, "<details><summary>{}</summary>\n", counted(shown - in_view, "more site"));
        write_rows(out, in_view..shown);
        write_left_out(out, left_out(shown));
        out.push_str("</details>\n");
    }
}

fn write_sheet(out: &mut String, mut sheet: Sheet) {
    // As text, 10 would sort before 2.
    sheet.columns[0] = Column::number("#", "its place by time lost");
    sheet.write_html(out);
}

fn write_left_out(out: &mut String, left_out: Option<String>) {
    if let Some(text) = left_out {
        put!(out, "<p class=\"aside\">{} <code>profile.json</code> has them.</p>\n", Xml(&text));
    }
}
