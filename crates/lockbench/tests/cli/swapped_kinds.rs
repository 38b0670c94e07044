//! Readers-writer locks, plug-ins and Rust locks are swapped into a program.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::support::{BRIEF, Desk, Ran, of_lock};

/// Flags for a machine of any size and load.
const ONCE: &str = "--wait yield --repeats 1 --retries 0 --timeout 2min";
/// It takes mutexes 2,200 times and a rwlock 1,100 times, and checks its counts.
const COUNTS: &str = "./workloads counts 2 1000";
const ONLY_READS: &str = "#include <pthread.h>
    static pthread_rwlock_t table;
    int main(void) { for (int i = 0; i < 100; i++) pthread_rwlock_rdlock(&table), pthread_rwlock_unlock(&table); }";

fn routes(desk: &Desk, folder: &str, lock: &str, keys: &[&str]) -> Value {
    let routes = of_lock(&desk.trials(folder), lock)["acquisitions"].clone();
    keys.iter().map(|&key| routes[key].clone()).collect()
}

fn locks_that_ran(desk: &Desk, folder: &str) -> Vec<String> {
    let trials = desk.trials(folder).into_iter().filter(|it| it["status"] == "ok");
    let mut locks = Vec::from_iter(trials.map(|it| it["lock"].as_str().unwrap().to_owned()));
    locks.sort();
    locks
}

fn build_guest(desk: &Desk, file: &str, flags: &str) {
    desk.write("lockbench_plugin.h", desk.expect(0, "header").out);
    let mut compiler = desk.program("cc", &format!("-O1 -shared -fPIC -pthread -I. {flags} -o"));
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/guest.c");
    Ran::from(compiler.arg(file).arg(source)).with_status(0);
}

/// `cargo test` builds the examples too, unless it is told to build this test alone.
fn example(file: &str) -> PathBuf {
    Path::new(env!("CARGO_BIN_EXE_lockbench")).with_file_name("examples").join(file)
}

#[test]
fn every_usage_of_rwlocks_holds_under_each_way_of_keeping_state() {
    let desk = Desk::with_program("usages");
    for lock in ["pthread-rwlock", "rw-phase-fair", "rw-mcs", "rw-bravo", "rw-cohort"] {
        desk.expect(0, &format!("exec {lock} --threads 8 -- ./usages rwlocks"))
            .says("were swapped");
    }
}

#[test]
fn each_kind_of_lock_serves_its_own_beside_its_own_baseline() {
    let desk = Desk::with_program("workloads");
    desk.expect(0, &format!("swap --locks mcs,rw-mcs,seqlock --out r {ONCE} -- {COUNTS}"))
        .prints("skipped seqlock")
        .prints("pthread-mutex, pthread-rwlock: the interposer");
    assert_eq!(
        locks_that_ran(&desk, "r"),
        ["mcs", "plain", "pthread-mutex", "pthread-rwlock", "rw-mcs"]
    );
    for (lock, counts) in
        [("mcs", [2200, 1100, 0]), ("rw-mcs", [1100, 0, 2200]), ("pthread-rwlock", [1100, 0, 2200])]
    {
        assert_eq!(
            routes(&desk, "r", lock, &["swapped", "rwlock", "mutex"]),
            json!(counts),
            "{lock}"
        );
    }
    assert_eq!(desk.archive("r")["sweep"]["for_rwlocks"], json!(["pthread-rwlock", "rw-mcs"]));
    desk.expect(2, "exec rw-mcs --with-glibc -- true").says("only for mutexes");
}

#[test]
fn the_kind_follows_the_program_unless_locks_are_named() {
    let desk = Desk::with_program("workloads");
    desk.compile("reads", "", ONLY_READS);
    let ran = desk.expect(0, &format!("swap --out a {ONCE} -- ./reads")).prints("rw-phase-fair");
    assert!(!ran.out.contains("pthread-mutex") && !ran.out.contains("skipped"), "{}", ran.out);
    assert_eq!(routes(&desk, "a", "rw-bravo", &["swapped"]), json!([100]));
    let ran = desk.expect(0, &format!("swap --out b {ONCE} -- ./workloads reused 5")).prints("mcs");
    assert!(!ran.out.contains("rwlock"), "{}", ran.out);

    desk.expect(2, "swap --locks mcs -- ./reads").says("no mutexes").says("rw-phase-fair");
    desk.expect(2, "swap --locks rw -- ./workloads reused 5").says("no rwlocks").says("mutexee");
    desk.expect(0, "exec mcs -- ./reads").says("mcs stands in for mutexes").says("rw-phase-fair");
    desk.expect(0, &format!("swap --locks mcs,rw-mcs --out c {ONCE} -- ./reads"));
    assert_eq!(of_lock(&desk.trials("c"), "mcs")["reason"], "the program took no mutexes");
    assert_eq!(locks_that_ran(&desk, "c"), ["plain", "pthread-rwlock", "rw-mcs"]);
}

#[test]
fn a_site_chooses_its_locks_from_their_first_acquisition() {
    let desk = Desk::with_program("sites");
    desk.expect(0, "record --out p -- ./sites");
    let profile: Value = serde_json::from_str(&desk.read("p/profile.json")).unwrap();
    let mut losses = profile["blocking"].as_array().unwrap().iter();
    let waiter = losses.find(|it| it["site"].as_str().unwrap().starts_with("lookup")).unwrap();
    let holder = waiter["holders"][0]["site"].as_str().unwrap();
    assert!(holder.starts_with("compact"), "{holder}");
    let place = holder.split(['(', ')']).nth(1).unwrap();
    let swap = |status: i32, folder: usize, lock: &str, site: &str| {
        let mut swap = desk.command(&format!("swap --locks {lock} --out {folder} {ONCE} --site"));
        Ran::from(swap.args([site, "--", "./sites"])).with_status(status)
    };
    for (folder, (lock, site, counts)) in [
        ("ttas", holder, [1004, 2000]),
        ("ttas", place, [1004, 2000]),
        ("ttas", "lookup", [1004, 2000]),
        ("rw-mcs", "browse", [1001, 2002]),
    ]
    .into_iter()
    .enumerate()
    {
        let ran = swap(0, folder, lock, site);
        assert_eq!(
            routes(&desk, &folder.to_string(), lock, &["swapped", "not_chosen"]),
            json!(counts),
            "{site}"
        );
        assert!(counts[0] != 1004 || !ran.err.contains("uncontended"), "{}", ran.err);
    }
    swap(2, 9, "ttas", "browse").says("no mutexes at browse").says("readers-writer");
}

#[test]
fn a_plug_in_serves_every_call_wherever_the_program_goes() {
    let desk = Desk::with_program("workloads");
    desk.write("a b=c/empty", "");
    for (flags, served) in [("", 2200_i64), ("-DREADERS", 1100)] {
        build_guest(&desk, "a b=c/guest.so", flags);
        let mut exec = desk.command("exec mine --plugins");
        exec.args([
            "mine=a b=c/guest.so",
            "--",
            "sh",
            "-c",
            "cd a*; exec ../workloads counts 2 1000",
        ]);
        // The plug-in's own locking is not counted.
        Ran::from(&mut exec).with_status(0).says("Of 3.3k acquisitions");
        assert_eq!(std::fs::read(desk.path("a b=c/served")).unwrap(), served.to_ne_bytes());
    }
    desk.build_plugin("old", &["VERSION=1", "MORE=enter_unasked,enter_unasked"]);
    desk.expect(0, &format!("swap --plugins old=old.so --locks old --out r {ONCE} -- {COUNTS}"));
    assert_eq!(routes(&desk, "r", "old", &["swapped", "rwlock"]), json!([2200, 1100]));

    build_guest(&desk, "lone.so", "-DMAX_THREADS=1");
    desk.expect(0, &format!("exec lone --plugins lone=lone.so -- {COUNTS}"))
        .says("past the limits");
}

#[test]
fn every_usage_holds_under_a_plug_in_that_locks_and_allocates() {
    let desk = Desk::with_program("usages");
    for (flags, usages) in [("", "all"), ("-DREADERS", "rwlocks")] {
        build_guest(&desk, "guest.so", flags);
        desk.expect(
            0,
            &format!("exec guest --plugins guest=guest.so --threads 8 -- ./usages {usages}"),
        );
    }
}

#[test]
fn a_plug_in_never_calls_an_allocator_that_locks() {
    let desk = Desk::with_program("own_malloc");
    build_guest(&desk, "guest.so", "");
    desk.expect(0, "exec guest --plugins guest=guest.so -- ./own_malloc");
}

#[test]
fn a_lock_that_is_held_before_the_plug_in_is_loaded_passes_to_it() {
    let desk = Desk::new();
    let library = "#include <pthread.h>
        pthread_mutex_t mutex;
        __attribute__((constructor)) static void start(void) { pthread_mutex_lock(&mutex); }";
    desk.compile("libearly.so", "-shared -fPIC", library);
    let main = "#include <errno.h>
        #include <pthread.h>
        #include <unistd.h>
        extern pthread_mutex_t mutex;
        static volatile int entered;
        static void *enter(void *it) {
            errno = 0, pthread_mutex_lock(&mutex), entered = 1, pthread_mutex_unlock(&mutex);
            return errno ? &mutex : it;
        }
        int main(void) {
            pthread_t thread; void *failed;
            pthread_create(&thread, 0, enter, 0), usleep(20000);
            return entered || pthread_mutex_unlock(&mutex) || pthread_join(thread, &failed) || failed || enter(0);
        }";
    desk.compile("early", "-Wl,--no-as-needed ./libearly.so", main);
    build_guest(&desk, "guest.so", "");
    desk.expect(0, "exec guest --plugins guest=guest.so -- ./early");
    assert_eq!(std::fs::read(desk.path("served")).unwrap(), 2_i64.to_ne_bytes());
}

#[test]
fn a_plug_in_that_cannot_serve_is_never_passed_over() {
    let desk = Desk::with_program("workloads");
    let exec = "exec mine --plugins mine=mine.so";
    desk.expect(2, &format!("{exec} -- {COUNTS}")).says("cannot load the plug-in");
    desk.build_plugin("mine", &["ON_INIT=return 12"]);
    desk.expect(125, &format!("{exec} -- {COUNTS}"))
        .says("lockbench: cannot use the plug-in")
        .says("init_lock returned 12");
    desk.expect(2, "swap --plugins plain=mine.so -- true").says("cannot be called `plain`");

    desk.build_plugin("mine", &[]);
    let script = "./workloads reused 5; case $LOCKBENCH_SWAP in plug-in*) touch mine.so;; esac";
    let swap = format!("swap --plugins mine=mine.so --locks mine --out r {ONCE}");
    desk.with_script(&swap, script).output().unwrap();
    assert!(of_lock(&desk.trials("r"), "mine")["reason"].as_str().unwrap().contains("has changed"));
    // A process that takes no lock has no need of it.
    let script = format!("rm mine.so; /bin/echo unharmed; {COUNTS}");
    Ran::from(&mut desk.with_script(exec, &script))
        .with_status(125)
        .prints("unharmed")
        .says("No such file");
}

#[test]
fn the_example_of_a_rust_lock_is_swapped_as_its_message_says() {
    let desk = Desk::with_program("workloads");
    let run = |program: &str, status, arguments: &str| {
        Ran::from(&mut desk.program(example(program), arguments)).with_status(status)
    };
    let refusal = run("own_lock", 2, "exec my-ticket -- true")
        .says("export_plugin!")
        .says("--plugins my-ticket=");
    assert!(!refusal.err.contains("enter_by_holding"));
    run("native_locks", 2, "exec yielding -- true").says("enter_by_holding!");
    std::fs::copy(example("libown_lock_plugin.so"), desk.path("lock.so")).unwrap();
    run(
        "own_lock",
        0,
        &format!("swap --plugins my-ticket=lock.so --locks user --out r {ONCE} -- {COUNTS}"),
    );
    assert_eq!(routes(&desk, "r", "my-ticket", &["swapped"]), json!([2200]));
    assert_eq!(of_lock(&desk.trials("r"), "my-ticket")["wait"], "yield");
}

#[test]
fn a_rust_plug_in_keeps_its_constants_and_its_way_of_waiting() {
    let desk = Desk::with_program("workloads");
    std::fs::copy(example("libreporting_plugin.so"), desk.path("lock.so")).unwrap();
    let exec = "exec mine --plugins mine=lock.so --threads 3";
    desk.expect(0, &format!("{exec} -- {COUNTS}"))
        .says("mark 5, yields true, 6 threads")
        .says("33.3% were swapped");
    desk.expect(0, &format!("{exec} --wait spin --tune mark=8 -- ./workloads counts 1 10"))
        .says("mark 8, yields false");
    desk.expect(2, &format!("{exec} --tune mark=10 -- true")).says("from 1 to 9");
    let run = "run --plugins mine=lock.so --locks mine --tune mark=2 --wait yield --threads 2";
    desk.expect(0, &format!("{run} --repeats 1 --out r {BRIEF}")).says("mark 2, yields true");
    assert_eq!(desk.archive("r")["locks"][0]["revision"], 7);
}
