//! Internal to lockbench: the library that is preloaded into a user's program, and what it shares
//! with the process that started that program. Its own source is in `preload/`.

pub mod layout;
mod request;

use lockbench_lock_impls::catalogue::{Visitor, visit_algorithms};
use lockbench_lock_impls::{About, Family, Lock, Native, Rule};

use request::LIBRARY_LOCKS;
pub use request::{Plugin, SHARED_FILE_VARIABLE, SWAP_VARIABLE, Swap, Way};

/// The shared library. It is empty except for glibc on x86-64 and aarch64.
pub static LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/liblockbench.so"));

/// Why no lock with the entry `about` could stand in for a program's, whoever had built it.
pub fn why_unfit(about: &About) -> Option<&'static str> {
    Some(match about.family {
        Family::Specimen => "it is wrong on purpose",
        Family::Combining => {
            "a combining lock needs the critical section as a function, which a program's lock and \
             unlock calls do not give"
        }
        _ if about.reads_optimistically => {
            "its readers may have to start again, which a program's cannot"
        }
        _ if ![Rule::Mutex, Rule::ReadersWriter].contains(&about.rule) => {
            "it is neither a mutex nor a readers-writer lock"
        }
        _ => return None,
    })
}

/// Why the built-in lock `about` cannot stand in for a program's mutexes or rwlocks, if it cannot.
pub fn why_unswappable(about: &About) -> Option<&'static str> {
    struct Search(&'static str, bool);

    impl Visitor for Search {
        fn visit<L: Lock>(&mut self) {
            self.1 |= L::ABOUT.name == self.0 && L::CAN_HOLD;
        }
    }

    let mut search = Search(about.name, LIBRARY_LOCKS.contains(&about.name));
    visit_algorithms::<Native>(&mut search);
    why_unfit(about).or(match about.max_threads {
        Some(2) => Some("it serves two threads only"),
        _ if search.1 => None,
        _ => Some(
            "it comes from another crate, and the preloaded library is built without those; wrap it \
             in a lock of your own that has `hold`, and make that a plug-in with `export_plugin!`",
        ),
    })
}
