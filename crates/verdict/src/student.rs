//! Student's t distribution.

use std::cell::RefCell;
use std::collections::HashMap;

use statrs::distribution::{ContinuousCDF, StudentsT};

/// The t for which `-t..t` holds the share `confidence` of the distribution.
pub(crate) fn critical_value(confidence: f64, freedom: usize) -> f64 {
    thread_local! {
        // Every pair of locks asks, for one of a few values, and each takes a search to find.
        static KNOWN: RefCell<HashMap<(u64, usize), f64>> = RefCell::default();
    }
    let find = || {
        let student = StudentsT::new(0.0, 1.0, freedom.max(1) as f64).expect("all three are valid");
        student.inverse_cdf(confidence.midpoint(1.0))
    };
    KNOWN
        .with_borrow_mut(|known| *known.entry((confidence.to_bits(), freedom)).or_insert_with(find))
}

#[test]
fn critical_values_match_the_printed_tables() {
    for (confidence, freedom, printed) in [
        (0.95, 1, 12.706),
        (0.95, 2, 4.303),
        (0.95, 3, 3.182),
        (0.95, 4, 2.776),
        (0.95, 9, 2.262),
        (0.95, 120, 1.980),
        (0.99, 5, 4.032),
        (0.999, 1, 636.619),
        (0.999, 8, 5.041),
    ] {
        let found = critical_value(confidence, freedom);
        assert!((found - printed).abs() < 0.001, "{confidence} at {freedom}: {found}");
    }
}
