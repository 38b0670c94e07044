//! The lock of `own_lock.rs` as a plug-in, to be swapped into a program. It is built as a `cdylib`.

#[allow(dead_code, reason = "its `main` is not called here")]
#[path = "own_lock.rs"]
mod program;

lockbench::export_plugin!(program::MyTicket);
