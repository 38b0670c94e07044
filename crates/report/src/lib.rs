//! Internal to lockbench: tables, charts, HTML, exports and comparison.

/// `write!` to a `String`, which cannot fail.
macro_rules! put {
    ($out:expr, $($format:tt)*) => {{
        use std::fmt::Write as _;
        let _ = write!($out, $($format)*);
    }};
}

mod answer;
mod axes;
mod chart;
mod chart_set;
mod compare;
mod dataset;
mod distribution;
mod doubts;
mod error;
mod export;
mod figures;
mod files;
mod heat_map;
mod marks;
mod overall;
mod page;
mod profile;
mod report;
mod results;
mod sources;
mod standings;
mod tables;
mod text;
mod units;

pub use chart::{Paper, ScaleKind};
pub use chart_set::{PlotRequest, Plotted, plot};
pub use compare::{Comparison, compare, compare_builds};
pub use distribution::short_distribution;
pub use error::{Error, Result};
pub use export::{Format, export};
pub use heat_map::hop_heat_map;
pub use profile::{PROFILE_FILES, profile_text, write_profile_page};
pub use report::Report;
pub use sources::routes_text;
pub use standings::standings;
pub use tables::Screen;
pub use units::count_text;
