//! Lost time along the run, as a chart.

use lockbench_archive::Timeline;

use crate::chart::{Body, Chart, Columns, Dimension, Key, Spacing, StackedColumn, Style};
use crate::units::Unit;

/// Narrower ones would be hard to point at, so steps are averaged.
const MAX_COLUMNS: usize = 250;
/// Each with its look: the orange of the waiters' flame graph, and a light blue.
const LAYERS: [(&str, usize); 2] = [("held up by locks", 1), ("running or waiting for a CPU", 6)];

pub(super) fn timeline_chart(timeline: &Timeline) -> Option<Chart> {
    let steps = timeline.lost.len().min(timeline.running.len());
    if steps == 0 || timeline.step_ns == 0 {
        return None;
    }
    let merged = steps.div_ceil(MAX_COLUMNS);
    let column = |first: usize| {
        let end = steps.min(first + merged);
        let amounts = [&timeline.lost, &timeline.running].map(|threads| {
            let sum: f64 = threads[first..end].iter().map(|&it| it.max(0.0)).sum();
            sum / (end - first) as f64
        });
        let span = [first, end].map(|step| step as f64 * timeline.step_ns as f64);
        let [from, to] = span.map(|ns| Unit::Time.brief(ns));
        let [lost, running] = amounts.map(|threads| Unit::Count.brief(threads));
        let tip = format!("{from} to {to}: {lost} {}, {running} {}", LAYERS[0].0, LAYERS[1].0);
        StackedColumn { span, amounts: amounts.into(), tip }
    };
    let dimension =
        |title: &str, unit| Dimension { title: title.into(), unit, spacing: Spacing::Results };
    let key = |(label, look): (&str, usize)| Key {
        lock: look,
        label: label.into(),
        style: Style::new(look, 1),
    };
    Some(Chart {
        title: "Lost time along the run".into(),
        subtitle: "How many threads were in each state, on average. Those at rest are not shown."
            .into(),
        body: Body::Columns(Columns {
            x: dimension("time since the recording began", Unit::Time),
            y: dimension("threads", Unit::Count),
            layers: LAYERS.map(key).into(),
            columns: (0..steps).step_by(merged).map(column).collect(),
        }),
        notes: vec![],
    })
}
