//! `report.html`: one offline file that is whole without its script.

mod answer;
pub(crate) mod machine;

use crate::chart_set::{ChartSet, DrawnChart, MAX_CHARTS_OF_A_KIND};
use crate::dataset::Dataset;
use crate::doubts::Doubts;
use crate::results::Contest;
use crate::tables::{Sheet, contest_sheets, overall_key, overall_sheets};
use crate::text::{Xml, counted, listed, plain};

/// How many locks of an overall table are in view before the rest are folded away.
const OVERALL_ROWS: usize = 12;

/// Up to this many workloads, the page starts with all of them in view.
const FEW_WORKLOADS: usize = 4;

/// `signature` goes into a comment near the start.
pub(crate) fn page(dataset: &Dataset, chart_set: &ChartSet, signature: &str) -> String {
    let mut names = Vec::from_iter(dataset.runs.iter().map(|it| it.header.name()));
    names.dedup();
    let qualifier = dataset.runs.iter().filter_map(|it| it.measure.qualifier).max();
    let name = listed(names, 4) + &qualifier.map_or(String::new(), |it| format!(" ({it})"));
    let mut out = opening(&name, signature, "");
    for results in &dataset.runs {
        put!(out, "<p class=\"aside\">{}</p>\n", Xml(&results.title));
        for (name, value) in &results.subject {
            put!(out, "<p>{}: <code>{}</code></p>\n", Xml(name), Xml(value));
        }
        results.hop_note().iter().for_each(|it| put!(out, "<p class=\"aside\">{}</p>\n", Xml(it)));
        results
            .user_notes()
            .iter()
            .for_each(|it| put!(out, "<blockquote>{}</blockquote>\n", lines(it)));
    }
    out.push_str(
        "<nav><a href=\"#answer\">Answer</a> <a href=\"#charts\">Charts</a> \
         <a href=\"#tables\">Tables</a> <a href=\"#machine\">Machine and sweep</a></nav></header>\n\
         <main><section id=\"answer\"><h2>The answer</h2>\n",
    );
    for (run, results) in dataset.runs.iter().enumerate() {
        for (index, answer) in results.answers.iter().enumerate() {
            let class = if index == 0 { "verdict" } else { "further" };
            put!(
                out,
                "<p class=\"{class}\">{}</p>\n",
                with_code(&plain(&dataset.in_run(answer, run)))
            );
        }
        write_caveat(&mut out, dataset, run);
        write_doubts(&mut out, dataset, run);
        write_overall(&mut out, dataset, run);
    }
    out.push_str("<div class=\"opening\">");
    let main = chart_set.main();
    main.iter().for_each(|chart| write_figure(&mut out, chart, ""));
    out.push_str("<div>");
    answer::write(&mut out, dataset);
    out.push_str("</div></div>");
    out.push_str("</section>\n<div>");
    // What is in view at first, or without the script; the rest is folded away.
    let first = (dataset.workloads.len() > FEW_WORKLOADS).then_some(chart_set.featured);
    write_controls(&mut out, dataset, first);
    write_charts(&mut out, chart_set, first);
    out.push_str("<section id=\"tables\"><h2>Tables</h2>");
    let mut last_key = "";
    for (run, results) in dataset.runs.iter().enumerate() {
        if std::mem::replace(&mut last_key, results.keys[0]) != last_key {
            put!(out, "<p class=\"aside\">{}</p>\n", Xml(last_key));
        }
        write_caveat(&mut out, dataset, run);
        results.contests.iter().for_each(|it| write_contest(&mut out, dataset, run, it, first));
    }
    out.push_str("</section></div>\n<section id=\"machine\"><h2>Machine and sweep</h2>\n");
    machine::write(&mut out, dataset);
    out + &closing()
}

/// A page up to its heading, with `header` still open. `more_css` follows the usual styles.
pub(crate) fn opening(name: &str, signature: &str, more_css: &str) -> String {
    format!(
        "<!doctype html>\n<!-- {signature} -->\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; \
         style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n\
         <title>lockbench: {0}</title>\n<style>\n{1}{more_css}</style></head><body>\n\
         <header><h1>lockbench: {0}</h1>\n",
        Xml(name),
        include_str!("report.css")
    )
}

/// A page from the end of its last section.
pub(crate) fn closing() -> String {
    format!(
        "</section></main>\n<script type=\"module\">\n{}</script></body></html>\n",
        include_str!("report.js")
    )
}

/// Text with its line breaks kept, for an element that shows them.
fn lines(text: &str) -> String {
    text.lines().map(|line| Xml(line).to_string()).collect::<Vec<_>>().join("\n")
}

/// Messages put commands and keys between backticks.
pub(crate) fn with_code(message: &str) -> String {
    let html = lines(message);
    if html.matches('`').count() % 2 == 1 {
        return html;
    }
    let parts = html.split('`').zip([false, true].into_iter().cycle());
    parts
        .map(|(part, is_code)| if is_code { format!("<code>{part}</code>") } else { part.into() })
        .collect()
}

fn write_caveat(out: &mut String, dataset: &Dataset, run: usize) {
    if let Some(caveat) = &dataset.runs[run].caveat {
        put!(out, "<p><em>{}</em></p>\n", Xml(&dataset.in_run(caveat, run)));
    }
}

fn write_overall(out: &mut String, dataset: &Dataset, run: usize) {
    let before = out.len();
    for (caption, mut sheet) in overall_sheets(dataset, run, false) {
        put!(out, "<h3>{}</h3>\n", Xml(&dataset.in_run(&caption, run)));
        let rest = sheet.rows.split_off(sheet.rows.len().min(OVERALL_ROWS));
        sheet.write_html(out);
        if !rest.is_empty() {
            put!(out, "<details><summary>{}</summary>", counted(rest.len(), "more lock"));
            Sheet { rows: rest, ..sheet }.write_html(out);
            out.push_str("</details>\n");
        }
    }
    if out.len() > before {
        put!(out, "<p class=\"aside\">{}</p>\n", Xml(&overall_key(&dataset.runs[run])));
    }
}

fn write_doubts(out: &mut String, dataset: &Dataset, run: usize) {
    let list = |doubts: &[String]| {
        let items = doubts.iter().map(|it| format!("<li>{}</li>\n", with_code(it)));
        format!("<ul>\n{}</ul>", String::from_iter(items))
    };
    let Doubts { in_view, others, .. } = &dataset.runs[run].doubts;
    if !in_view.is_empty() {
        let title = dataset.in_run("What could change this", run);
        put!(out, "<aside class=\"doubts\"><h3>{}</h3>{}</aside>\n", Xml(&title), list(in_view));
    }
    if !others.is_empty() {
        let title = dataset.in_run(&format!("{} on the run", counted(others.len(), "note")), run);
        let (title, list) = (Xml(&title), list(others));
        put!(out, "<details class=\"aside\"><summary>{title}</summary>{list}</details>\n");
    }
}

/// Hidden until the script, which they need, shows them.
fn write_controls(out: &mut String, dataset: &Dataset, first: Option<usize>) {
    out.push_str(
        "<form id=\"controls\" autocomplete=\"off\" hidden><label>Workload <select id=\"workload\">\
         <option value=\"\">all</option>\n",
    );
    for (index, case) in
        dataset.workloads.iter().enumerate().filter(|_| dataset.workloads.len() > 1)
    {
        let selected = if first == Some(index) { " selected" } else { "" };
        let heading = dataset.heading(case, &[]);
        put!(out, "<option value=\"{index}\"{selected}>{}</option>\n", Xml(&heading));
    }
    out.push_str(
        "</select></label><details id=\"locks\"><summary>Locks</summary><div>\
         <label><input type=\"checkbox\" data-all checked> all</label>\n",
    );
    let locks: Vec<_> = dataset.locks.iter().enumerate().collect();
    for family in locks.chunk_by(|a, b| a.1.family == b.1.family) {
        let name = Xml(&family[0].1.family);
        put!(
            out,
            "<fieldset><legend><label><input type=\"checkbox\" data-all checked> {name}</label></legend>\n"
        );
        for &(index, lock) in family {
            let entrant = dataset.entrants.partition_point(|entrant| entrant.lock < index);
            put!(
                out,
                "<label title=\"{}\"><input type=\"checkbox\" value=\"{index}\" checked>{}{}</label>\n",
                Xml(&lock.summary),
                dataset.entrants[entrant].style.swatch(),
                Xml(&lock.name)
            );
        }
        out.push_str("</fieldset>\n");
    }
    out.push_str("</div></details></form>\n");
}

fn write_charts(out: &mut String, chart_set: &ChartSet, first: Option<usize>) {
    out.push_str("<section id=\"charts\"><h2>Charts</h2>\n");
    if chart_set.sections.iter().any(|section| section.left_off > 0) {
        put!(
            out,
            "<p class=\"aside\">This sweep is too large to draw whole. Each kind of chart is drawn \
             at most {MAX_CHARTS_OF_A_KIND} times, and fewer where charts are dense, for the \
             workloads with the most threads. The tables and <code>lockbench export</code> hold \
             every workload.</p>\n"
        );
    }
    // One grid for all, so that a kind with a single chart leaves no gap beside it.
    let is_main = |chart| chart_set.main().is_some_and(|main| std::ptr::eq(main, chart));
    let charts = chart_set.sections.iter().flat_map(|section| &section.drawn);
    let charts = charts.enumerate().filter(|&(_, chart)| !is_main(chart));
    let (shown, folded): (Vec<_>, Vec<_>) =
        charts.partition(|(_, chart)| first.is_none_or(|case| chart.cases.contains(&case)));
    let write_grid = |out: &mut String, charts: &[(usize, &DrawnChart)]| {
        out.push_str("<div class=\"figures\">\n");
        for (order, chart) in charts {
            let cases = chart.cases.iter().map(usize::to_string).collect::<Vec<_>>().join(" ");
            write_figure(
                out,
                chart,
                &format!(" data-workloads=\"{cases}\" style=\"order: {order}\""),
            );
        }
        out.push_str("</div>\n");
    };
    write_grid(out, &shown);
    if !folded.is_empty() {
        let summary = counted(folded.len(), "chart");
        put!(out, "<details class=\"folded\"><summary>{summary} of other workloads</summary>");
        write_grid(out, &folded);
        out.push_str("</details>\n");
    }
    for section in chart_set.sections.iter().filter(|section| section.left_off > 0) {
        let (title, count) = (section.title, section.left_off);
        put!(out, "<p class=\"aside\">{title}. Not drawn: up to {count} more.</p>\n");
    }
    out.push_str("</section>\n");
}

pub(crate) fn write_figure(
    out: &mut String,
    DrawnChart { name, scene, .. }: &DrawnChart,
    attributes: &str,
) {
    put!(
        out,
        "<figure{attributes}>{}<figcaption>charts/{name}.svg</figcaption></figure>\n",
        scene.svg()
    );
}

fn write_contest(
    out: &mut String,
    dataset: &Dataset,
    run: usize,
    contest: &Contest,
    first: Option<usize>,
) {
    let (case, heading) = (contest.case, dataset.in_run(&contest.heading, run));
    let open = if first.is_none_or(|first| first == case) { " open" } else { "" };
    put!(out, "<details data-workloads=\"{case}\"{open}><summary>{}</summary>\n", Xml(&heading));
    for (caption, sheet) in contest_sheets(dataset, run, contest) {
        caption.iter().for_each(|text| put!(out, "<p class=\"aside\">{}:</p>\n", Xml(text)));
        sheet.write_html(out);
    }
    for note in &contest.notes {
        put!(out, "<p class=\"note\">{}</p>\n", Xml(&note.text));
        if !note.trace.is_empty() {
            put!(out, "<pre>{}</pre>\n", lines(&note.trace.join("\n")));
        }
    }
    out.push_str("</details>\n");
}
