//! How a program's lock calls are served by one of our locks, and handed back to glibc.
//!
//! Each of the program's locks gets a [gate](Gate), which holds one of ours. While the program only locks
//! and unlocks, the gate is all that is taken, and glibc's own lock is *disabled*: it looks held. Other
//! calls need glibc's lock, and [`mutex`] and [`rwlock`] each say how it is enabled for them.
//!
//! All of it is written over a [`Host`], so `tests/gate` runs this same source under the checker and loom.
//! It plants a fault at each line that writes a word, and finds those lines by `track_caller`.

mod adoption;
pub mod call;
mod gate;
mod hold;
mod host;
mod moves;
pub mod mutex;
pub mod rwlock;

pub use gate::Gate;
pub use hold::{Hold, Holds};
pub use host::*;
