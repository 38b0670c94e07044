//! The figure is read from all that a run prints, however it prints it.

use super::SWAP;
use crate::support::{Desk, Ran};

#[test]
fn the_figure_survives_streams_opened_by_name_or_interleaved_a_flood_and_a_child_that_stays() {
    let desk = Desk::with_program("jobs");
    for (folder, script) in [
        ("named", "echo 5 ops > /dev/stdout; echo 1.25e+06 ops; echo done > /dev/stderr"),
        ("flood", "yes '5 ops' | head -n 4000000; echo 1250000 ops >&2"),
        ("spliced", "printf 7 >&2; printf 12; echo done >&2; echo 50000 ops"),
        ("kept", "sleep 1000 & echo 1250000 ops"),
    ] {
        let swap = format!(r"{SWAP} --timeout 2min --out {folder} --figure ([\d.]+)\sops");
        Ran::from(&mut desk.with_script(&swap, &format!("./jobs; {script}"))).with_status(0);
        let figures = Vec::from_iter(desk.trials(folder).iter().map(|it| it["figure"].as_f64()));
        assert_eq!(figures, [Some(1_250_000.0); 3], "{folder}");
    }
}

#[test]
fn a_program_whose_figure_is_refused_is_not_said_to_have_crashed() {
    let desk = Desk::new();
    let swap = format!(r"{SWAP} --out r --figure (\d+)s");
    let ran = Ran::from(&mut desk.with_script(&swap, "echo took 1m 5s")).with_status(1);
    assert!(!ran.out.contains("crashed") && !ran.err.contains("crashed"), "{ran:?}");
    ran.prints("plain: unmeasured").says("exited with 0");
    assert_eq!(desk.trials("r")[0]["status"], "crashed");
}
