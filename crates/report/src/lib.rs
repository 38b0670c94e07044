//! Internal to lockbench: tables, charts, HTML, exports and comparison.

/// `write!` to a `String`, which cannot fail.
macro_rules! put {
    ($out:expr, $($format:tt)*) => {{
        use std::fmt::Write as _;
        let _ = write!($out, $($format)*);
    }};
}

mod axes;
mod chart;
mod chart_set;
mod compare;
mod dataset;
mod doubts;
mod error;
mod export;
mod figures;
mod files;
mod heat_map;
mod page;
mod tables;
mod text;
mod units;
mod winner;

pub use compare::{Comparison, compare};
pub use error::{Error, Result};
pub use export::{Format, export};
pub use files::write_report;
pub use heat_map::hop_heat_map;
pub use tables::table;
