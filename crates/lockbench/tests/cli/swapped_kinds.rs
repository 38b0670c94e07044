//! Readers-writer locks, plug-ins and Rust locks are swapped into a program.
