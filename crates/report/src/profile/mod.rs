//! What a recording found of a program's locks, in the terminal, as a page and as stacks.

mod answer;
mod deadlock;
mod files;
mod flame_graph;
mod folded;
mod histogram;
mod listing;
mod losses;
mod page;
mod pprof;
mod site;
mod stacks;
mod terminal;
mod text_histograms;
mod timeline;

pub use files::{PROFILE_FILES, write_profile_page};
pub use terminal::profile_text;
