//! Internal to lockbench: running a user's program, to record its locks or to swap them.

mod blind_spots;
mod children;
mod contenders;
mod empty_library;
mod exec;
mod filters;
mod foreground;
mod handover;
mod interference;
mod kinds;
mod library_file;
mod memory_limit;
mod obstacles;
mod program;
mod program_host;
mod record;
mod shared_file;
mod signals;
mod swap;
mod witness;

pub use contenders::{Contenders, LockFlags};
pub use exec::{Executed, exec};
pub use foreground::end_as;
pub use program::Program;
pub use program_host::ProgramHost;
pub use record::{Ending, RecordOptions, Recorded, Recording, Subject, replaying_sweep};
pub use swap::{Figure, Swap, SwapOptions};
