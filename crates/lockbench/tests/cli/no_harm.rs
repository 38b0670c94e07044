//! A program behaves under the preloaded library as it does plain, or lockbench says why not.
