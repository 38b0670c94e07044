//! A program under `exec` behaves as under glibc.

use std::os::unix::process::ExitStatusExt;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Desk, Ran, eventually};

#[test]
fn every_usage_holds_plain_recorded_and_under_each_family() {
    let desk = Desk::with_program("usages");
    Ran::from(&mut desk.program(desk.path("usages"), "all")).with_status(0);
    desk.expect(0, "record --out r -- ./usages all");
    // Between them: no state, portable state, state for each lock, and a size that follows the threads.
    for lock in ["pthread-mutex", "ttas", "mcs", "anderson", "cohort", "mutexee", "bakery"] {
        desk.expect(0, &format!("exec {lock} --threads 8 -- ./usages all")).says("were swapped");
    }
}

#[test]
fn every_lock_either_serves_every_call_or_says_why_not() {
    let desk = Desk::with_program("workloads");
    let mut served = 0;
    for lock in desk.expect(0, "list --json").json().as_array().unwrap() {
        let name = lock["name"].as_str().unwrap();
        // It takes 1,100 mutexes and 550 rwlocks, and checks its counts. Only a spinner can be slow.
        let threads = if name == "pthread-spin" { "1 2000" } else { "2 1000" };
        let ran =
            Ran::from(&mut desk.command(&format!("exec {name} -- ./workloads counts {threads}")));
        if ran.status == Some(2) {
            ran.says(name).says("cannot be swapped into a program: ");
            assert!(
                !["spin", "queue", "numa", "blocking"].iter().any(|it| lock["family"] == *it),
                "{name}"
            );
        } else {
            let (swapped, others) = match lock["family"] == "rw" {
                true => ("33.3%", "66.7% mutexes"),
                false => ("66.7%", "33.3% rwlocks"),
            };
            ran.with_status(0)
                .says(&format!("Of 3.3k acquisitions, {swapped} were swapped"))
                .says(others);
            served += 1;
        }
    }
    assert!(served >= 67, "{served}");
    desk.expect(2, "exec ffwd -- true").says("critical section as a function");
    desk.expect(2, "exec peterson -- true").says("two threads only");
    desk.expect(2, "exec queue -- true").says("one lock");
    desk.expect(2, "exec msc -- true").says("mcs");
}

#[test]
fn an_allocator_that_locks_is_never_called() {
    let desk = Desk::with_program("own_malloc");
    desk.expect(0, "record --out r -- ./own_malloc");
    desk.expect(0, "exec clh -- ./own_malloc");
}

#[test]
fn streams_arguments_and_status_are_the_programs() {
    let desk = Desk::with_program("workloads");
    desk.write("in", "from input\n");
    let mut command =
        desk.with_script("exec mcs", r#"./workloads reused 5; cat; echo "$@" >&2; exit 7"#);
    command
        .args(["sh", "--slicing", "true", "$(x)"])
        .stdin(std::fs::File::open(desk.path("in")).unwrap());
    let ran = Ran::from(&mut command).with_status(7);
    assert_eq!((&*ran.out, &*ran.err), ("from input\n", "--slicing true $(x)\n"));

    let killed = desk.with_script("exec mcs", "kill -USR1 $$").output().unwrap();
    assert_eq!(killed.status.signal(), Some(Signal::USR1.as_raw()));
    // An ignored signal stays so, and one that the program sends to its parent does not come back.
    let signals = "exec mcs -- sh -c 'kill -PIPE $$; kill -USR1 $PPID; sleep 0.1'";
    desk.after_shell("trap '' PIPE", signals).with_status(0);
    desk.expect(2, "exec mcs -- workloads").says("not on the PATH").says("./workloads");
    desk.expect(2, "exec mcs -- ./in").says("not an executable file");
}

#[test]
fn a_signal_reaches_the_program() {
    let desk = Desk::new();
    let script = "trap 'exit 9' TERM; : > ready; while :; do sleep 0.02; done";
    let mut lockbench =
        desk.with_script("exec mcs", script).stderr(std::process::Stdio::null()).spawn().unwrap();
    eventually("it started", || desk.path("ready").exists());
    kill_process(Pid::from_child(&lockbench), Signal::TERM).unwrap();
    assert_eq!(lockbench.wait().unwrap().code(), Some(9));
}

#[test]
fn a_child_that_outlives_lockbench_still_gets_the_library() {
    let desk = Desk::with_program("workloads");
    let child = "until [ -e go ]; do sleep 0.02; done; ./workloads counts 2 100 && cat /proc/self/maps >maps";
    Ran::from(&mut desk.with_script("exec mcs", &format!("({child}; : >done) >log 2>&1 &")))
        .with_status(0);
    desk.write("go", "");
    eventually("it ended", || desk.path("done").exists());
    assert_eq!(desk.read("log"), "");
    assert!(desk.read("maps").contains("cache/lockbench/liblockbench-"));
}

#[test]
fn a_mutex_takes_glibcs_word_only_while_it_has_to() {
    let desk = Desk::new();
    let source = r#"
        #include <pthread.h>
        static pthread_mutex_t mutex;
        static void pairs(int count) { while (count--) pthread_mutex_lock(&mutex), pthread_mutex_unlock(&mutex); }
        int main(int count, char **words) {
            static pthread_cond_t condition;
            pairs(48);
            if (count > 1) pthread_mutex_lock(&mutex), pthread_cond_timedwait(&condition, &mutex, &(struct timespec){0});
            else pairs(1), pthread_mutex_trylock(&mutex);
            pthread_mutex_unlock(&mutex);
            pairs(50);
        }"#;
    desk.compile("pairs", "", source);
    desk.expect(0, "exec mcs -- ./pairs")
        .says("99% were swapped. 50% took glibc's")
        .says("1% trylocks");
    desk.expect(0, "exec mcs -- ./pairs wait")
        .says("99% were swapped. 1% took glibc's")
        .says("1% wake-ups");
}

#[test]
fn memory_is_bounded_however_many_mutexes_there_are() {
    let desk = Desk::with_program("workloads");
    let ran =
        desk.expect(0, "exec mcs --threads 4 -- ./workloads many 1000000").says("past the limits");
    assert!(ran.out.trim().parse::<u64>().unwrap() < 100_000, "{} kB", ran.out);
}

#[test]
fn a_librarys_fork_handler_may_lock_and_start_a_thread() {
    let desk = Desk::new();
    let library = r#"
        #include <pthread.h>
        #include <unistd.h>
        static pthread_mutex_t mutex;
        static pthread_t worker;
        static void *work(void *it) { pthread_mutex_lock(&mutex), pthread_mutex_unlock(&mutex); return it; }
        static void restart(void) { alarm(60), pthread_mutex_lock(&mutex), pthread_create(&worker, 0, work, 0), usleep(20000); }
        __attribute__((constructor)) static void start(void) { pthread_atfork(0, 0, restart); }
        int finish(void) { return pthread_mutex_unlock(&mutex) || pthread_join(worker, 0); }"#;
    desk.compile("libpool.so", "-shared -fPIC", library);
    let main = "#include <sys/wait.h>\n#include <unistd.h>\nint finish(void);\nint main(void) { int status; return fork() ? wait(&status), status != 0 : finish(); }";
    desk.compile("forks", "-Wl,--no-as-needed ./libpool.so", main);
    desk.expect(0, "exec futex -- ./forks");
}

#[test]
fn a_mutex_that_is_also_reached_directly_works_with_glibc() {
    let desk = Desk::new();
    let source = r#"
        #include <dlfcn.h>
        #include <pthread.h>
        static pthread_mutex_t mutex;
        int main(void) {
            int (*own_trylock)(pthread_mutex_t *) = dlsym(dlopen("libc.so.6", RTLD_NOW), "pthread_mutex_trylock");
            return pthread_mutex_lock(&mutex) || !own_trylock(&mutex) || pthread_mutex_unlock(&mutex) || own_trylock(&mutex);
        }"#;
    desk.compile("direct", "", source);
    desk.expect(0, "exec mcs --with-glibc -- ./direct");
}

#[test]
fn semaphores_behave_as_they_do_plain() {
    let desk = Desk::new();
    let source = "#define _GNU_SOURCE
        #include <assert.h>
        #include <errno.h>
        #include <pthread.h>
        #include <semaphore.h>
        #include <signal.h>
        static sem_t posted, empty;
        static int was_cleaned;
        static void post(int signal) { sem_post(&posted); }
        static void clean(void *unused) { was_cleaned = 1; }
        static void *sleeper(void *unused) {
            pthread_cleanup_push(clean, 0); sem_wait(&empty); pthread_cleanup_pop(0); return 0;
        }
        int main(void) {
            sem_init(&posted, 0, 0); sem_init(&empty, 0, 0);
            signal(SIGUSR1, post); raise(SIGUSR1);
            errno = EDOM; assert(sem_wait(&posted) == 0 && errno == EDOM);
            struct timespec past = {0, 0}, wrong = {0, -1};
            assert(sem_timedwait(&empty, &past) == -1 && errno == ETIMEDOUT);
            assert(sem_timedwait(&empty, &wrong) == -1 && errno == EINVAL);
            pthread_t thread; void *result;
            pthread_create(&thread, 0, sleeper, 0); pthread_cancel(thread); pthread_join(thread, &result);
            assert(result == PTHREAD_CANCELED && was_cleaned);
        }";
    desk.compile("semaphores", "", source);
    desk.expect(0, "record --out r -- ./semaphores");
    desk.expect(0, "exec mcs -- ./semaphores");
}
