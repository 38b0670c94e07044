//! Signals, terminals and output do not lose or change the result of a program.
