//! The names that `record` gives to sites, and the locks that its sweep counts as stripes.

use serde_json::Value;

use crate::support::{Desk, Ran};

const START: &str = "#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#define APART __attribute__((noinline, noipa))
#define INLINED __attribute__((always_inline)) static inline
#define REPEAT(times) for (volatile int left = times; left > 0; left--)
typedef pthread_mutex_t M;
static volatile long work;
#line 1
";

/// Each site of a run of `command` with its acquisitions and locks, the most taken first.
fn sites(desk: &Desk, command: &str) -> Vec<(String, u64, u64)> {
    _ = std::fs::remove_dir_all(desk.path("r"));
    desk.expect(0, &format!("record --out r -- {command}"));
    let profile: Value = serde_json::from_str(&desk.read("r/profile.json")).unwrap();
    let row = |site: &Value| {
        let [acquisitions, locks] = ["acquisitions", "locks"].map(|it| site[it].as_u64().unwrap());
        (site["site"].as_str().unwrap().to_owned(), acquisitions, locks)
    };
    let mut rows = Vec::from_iter(profile["sites"].as_array().unwrap().iter().map(row));
    rows.sort_by_key(|row| std::cmp::Reverse(row.1));
    rows
}

/// The same as text, with no offsets.
fn listed(desk: &Desk, command: &str) -> String {
    let row = |(site, acquisitions, locks): (String, _, _)| {
        format!("{} {acquisitions}/{locks}", site.split("0x").next().unwrap())
    };
    Vec::from_iter(sites(desk, command).into_iter().map(row)).join(", ")
}

#[test]
fn wrappers_are_told_by_what_they_do_whatever_their_names() {
    let source = "static M a, b, c, d, e, f, g, shards[8]; static pthread_t owner;
APART int w1(M *m) { return pthread_mutex_lock(m) == 0; }
APART void w2(M *m) { if (!w1(m)) abort(); owner = pthread_self(); }
APART void give(M *m) { pthread_mutex_unlock(m); }
APART void layered(void) { w2(&a); work++; give(&a); }
APART void only(void) { if (pthread_mutex_lock(&b)) abort(); }
APART void single(void) { only(); work++; give(&b); }
INLINED void w3(M *m) { pthread_mutex_lock(m); work++; }
APART void inlined(void) { w3(&c); work++; give(&c); }
APART void hook(void) {} void (*volatile hooked)(void) = hook;
APART void w4(M *m) { pthread_mutex_lock(m); hooked(); work++; } APART void w5(M *m) { w4(m); work++; }
APART void left_user(void) { w5(&d); give(&d); }
APART void right_user(void) { w5(&e); give(&e); }
APART void bump(M *m) { pthread_mutex_lock(m); work++; give(m); }
void (*volatile giver)(M *) = give;
APART void shard(int n) { pthread_mutex_lock(&shards[n % 8]); giver(&shards[n % 8]); work++; }
int main(void) {
  REPEAT(900) layered(); REPEAT(800) single(); REPEAT(700) inlined();
  REPEAT(600) left_user(); REPEAT(500) right_user(); REPEAT(200) bump(&f); REPEAT(200) bump(&g);
  REPEAT(8000) { shard(left); shard(left + 3); }
}";
    let desk = Desk::new();
    for level in ["-O0", "-O2"] {
        desk.compile("p", &format!("{level} -g"), &format!("{START}{source}"));
        assert_eq!(
            listed(&desk, "./p"),
            "shard (p.c:16) 16000/8, layered (p.c:5) 900/1, single (p.c:7) 800/1, \
             inlined (p.c:9) 700/1, left_user (p.c:12) 600/1, right_user (p.c:13) 500/1, \
             bump (p.c:14) 400/2",
        );
        desk.compile("p", &format!("{level} -s"), &format!("{START}{source}"));
        assert_eq!(
            listed(&desk, "./p"),
            "p+ 16000/8, p+ 900/1, p+ 800/1, p+ 700/1, p+ 600/1, p+ 500/1, p+ 400/2"
        );
    }
}

#[test]
fn split_dwarf_gives_inlined_functions_even_after_a_move() {
    let source = "static M m;
INLINED void deposit(void) { pthread_mutex_lock(&m); work++; pthread_mutex_unlock(&m); }
int main(void) { REPEAT(5) deposit(); }";
    let desk = Desk::new();
    desk.write("built/p.c", format!("{START}{source}"));
    let mut compiler = desk.program("cc", "-O2 -g -gsplit-dwarf -pthread -o p p.c");
    Ran::from(compiler.current_dir(desk.path("built"))).with_status(0);
    assert_eq!(listed(&desk, "built/p"), "deposit (p.c:2) 5/1");
    std::fs::rename(desk.path("built"), desk.path("moved")).unwrap();
    assert_eq!(listed(&desk, "moved/p"), "deposit (p.c:2) 5/1");
}

/// Builds `FILE`, whose `run` takes a mutex of its own in `function`.
fn library(desk: &Desk, file: &str, function: &str, flags: &str) {
    let source = format!(
        "{START}static M m;
APART static void {function}(void) {{ pthread_mutex_lock(&m); pthread_mutex_unlock(&m); }}
void run(int times) {{ REPEAT(times) {function}(); }}"
    );
    desk.compile(file, &format!("-O1 -g -shared -fPIC {flags}"), &source);
}

fn host(desk: &Desk, body: &str) {
    let source = format!(
        "{START}static void *open(char *path) {{ return dlopen(path, RTLD_NOW); }}
static void *run(void *it, int times) {{ ((void (*)(int))dlsym(it, \"run\"))(times); return it; }}
int main(void) {{ {body} return 0; }}"
    );
    desk.compile("host", "-Wl,--no-as-needed -ldl", &source);
}

#[test]
fn a_library_at_an_unloaded_ones_address_has_its_own_locks_and_names() {
    let desk = Desk::new();
    library(&desk, "a", "apple", "");
    library(&desk, "b", "berry", "");
    host(&desk, r#"dlclose(run(open("./a"), 30)); dlclose(run(open("./b"), 20));"#);
    assert_eq!(listed(&desk, "./host"), "apple (a.c:2) 30/1, berry (b.c:2) 20/1");
}

#[test]
fn a_relative_path_is_that_of_the_library_that_was_loaded() {
    let desk = Desk::new();
    desk.write("x/empty", "");
    library(&desk, "a", "apple", "");
    library(&desk, "x/a", "berry", "");
    host(&desk, r#"chdir("x"); void *it = open("./a"); chdir(".."); run(it, 30);"#);
    assert_eq!(listed(&desk, "./host"), "berry (a.c:2) 30/1");
}

#[test]
fn a_file_that_was_replaced_gives_only_offsets() {
    for flags in ["-Wl,--build-id", "-Wl,--build-id=none"] {
        let desk = Desk::new();
        library(&desk, "a", "apple", flags);
        library(&desk, "b", "berry", flags);
        // A file's times move in ticks of up to 10 ms.
        host(&desk, r#"run(open(realpath("a", 0)), 30); usleep(20000); rename("b", "a");"#);
        assert_eq!(listed(&desk, "./host"), "a+ 30/1", "{flags}");
    }
}

#[test]
fn a_program_that_the_loader_starts_has_its_own_names() {
    let loader = match cfg!(target_arch = "x86_64") {
        true => "/lib64/ld-linux-x86-64.so.2",
        false => "/lib/ld-linux-aarch64.so.1",
    };
    let desk = Desk::new();
    for flags in ["-g -pie -fPIE", "-g -no-pie"] {
        let source = "static M m; int main(void) { return pthread_mutex_lock(&m); }";
        desk.compile("p", flags, &format!("{START}{source}"));
        assert_eq!(listed(&desk, &format!("{loader} ./p")), "main (p.c:1) 1/1");
    }
}

#[test]
fn locks_of_jobs_or_processes_in_turn_are_no_stripes() {
    let source = "static M locks[20]; static pthread_barrier_t turn; static int jobs;
static void *thread(void *none) {
  for (M *m = locks; m < locks + jobs; m++) {
    pthread_barrier_wait(&turn);
    REPEAT(20000) { pthread_mutex_lock(m); REPEAT(100) work++; pthread_mutex_unlock(m); }
  }
  return none;
}
int main(int count, char **words) {
  pthread_t other; jobs = atoi(words[1]); pthread_barrier_init(&turn, 0, 2);
  pthread_create(&other, 0, thread, 0); thread(0); return pthread_join(other, 0);
}";
    let desk = Desk::new();
    desk.compile("p", "-O1", &format!("{START}{source}"));
    desk.write("in-turn", "./p 1; ./p 1; ./p 1; ./p 1");
    desk.write("together", "./p 1 & ./p 1 & ./p 1 & ./p 1; wait");
    for (command, locks) in [("./p 20", 20), ("sh in-turn", 4), ("sh together", 4)] {
        assert_eq!(sites(&desk, command)[0].2, locks);
        let sweep = desk.read("r/sweep.toml");
        assert!(!sweep.contains("stripes"), "{sweep}");
    }
}
