//! No two commands write to one folder.

use super::{AWAIT_GO, SWAP, Started, await_line};
use crate::support::{BRIEF, Desk, Ran, eventually};

#[test]
fn a_folder_is_claimed_before_the_program_runs_and_is_free_after_a_crash() {
    for holder in ["record", SWAP] {
        let desk = Desk::with_program("jobs");
        let holds = desk.with_script(&format!("{holder} --out r"), "echo > ready; exec sleep 1000");
        let holder = Started::new(&desk, holds);
        await_line(&desk, "ready");
        for command in ["record", SWAP] {
            Ran::from(&mut desk.with_script(&format!("{command} --out ./r/"), ": > ran"))
                .with_status(2)
                .says("in use by another lockbench process");
        }
        desk.expect(2, &format!("run --out r --locks mcs --threads 1 {BRIEF}")).says("in use");
        desk.expect(2, "model --machine 2x2 --out r --locks mcs --threads 2").says("in use");
        assert!(!desk.path("ran").exists());
        drop(holder);
        desk.expect(0, "record --out r -- ./jobs");
    }
}

#[test]
fn commands_that_start_together_choose_a_folder_each() {
    let desk = Desk::with_program("jobs");
    let script = format!("./jobs; echo >> begun; {AWAIT_GO}");
    let mut all = ["record", SWAP, SWAP, "record"]
        .map(|it| Started::new(&desk, desk.with_script(it, &script)));
    await_line(&desk, "begun");
    eventually("all have begun", || desk.read("begun").len() == all.len());
    desk.write("go", "");
    all.iter_mut().for_each(|it| _ = it.ends_with(0));
    let folders =
        Vec::from_iter(desk.path("results").read_dir().unwrap().map(|it| it.unwrap().path()));
    let count = |name| folders.iter().filter(|it| it.join(name).exists()).count();
    assert_eq!([folders.len(), count("profile.json"), count("results.json")], [4, 2, 2]);
}

#[test]
fn a_recording_outlives_what_the_program_does_to_its_folder() {
    let desk = Desk::new();
    Ran::from(&mut desk.with_script("record --out gone/r", "rm -r gone")).with_status(0);
    assert!(desk.path("gone/r/profile.json").exists());
    Ran::from(&mut desk.with_script("record --out r", "echo mine > r/profile.json"))
        .with_status(0)
        .says("profile: results/sh-");
    assert_eq!(desk.read("r/profile.json"), "mine\n");
}
