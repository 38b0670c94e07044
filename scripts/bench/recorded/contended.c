/* Programs that a lock holds up: `contended MODE [apart]`. With `apart` they do the same work unshared. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <malloc.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/file.h>
#include <sys/wait.h>
#include <threads.h>
#include <unistd.h>

#include "common.h"

struct locks {
    _Alignas(128) pthread_mutex_t mutex;
    pthread_rwlock_t rwlock;
    pthread_spinlock_t spin;
    pthread_cond_t vacated;
    int occupied;
    sem_t semaphore;
    mtx_t c11;
    atomic_int flag;
    FILE *log;
};

struct mode {
    const char *name;
    void (*run)(void);
    void (*section)(struct locks *);
    int threads;
    long rounds, hold, think;
};

static struct locks all_locks[MOST_THREADS];
static const struct mode *mode;
static int apart;
static atomic_long lost_ns;

static struct locks *locks_of(long thread) { return &all_locks[apart ? thread : 0]; }

static void set_up(struct locks *locks) {
    pthread_mutex_init(&locks->mutex, NULL);
    pthread_rwlock_init(&locks->rwlock, NULL);
    pthread_spin_init(&locks->spin, PTHREAD_PROCESS_PRIVATE);
    pthread_cond_init(&locks->vacated, NULL);
    sem_init(&locks->semaphore, 0, 1);
    mtx_init(&locks->c11, mtx_plain);
    locks->log = fopen("/dev/null", "w");
    require(locks->log != NULL, "fopen");
}

/* The sum comes last, so that the release is no tail call and the holder keeps its frame. */
#define TIMED_SECTION(steps, take, release) \
    do {                                    \
        long began = now();                 \
        take;                               \
        long waited = now() - began;        \
        work(steps);                        \
        release;                            \
        lost_ns += waited;                  \
    } while (0)

NAMED void deposit(struct locks *locks) {
    TIMED_SECTION(mode->hold, pthread_mutex_lock(&locks->mutex), pthread_mutex_unlock(&locks->mutex));
}

/* Not timed: the clock would cost as much as the section. */
NAMED void count_hit(struct locks *locks) {
    pthread_mutex_lock(&locks->mutex);
    work(mode->hold);
    pthread_mutex_unlock(&locks->mutex);
    work(1);
}

NAMED void read_routes(struct locks *locks) {
    TIMED_SECTION(mode->hold, pthread_rwlock_rdlock(&locks->rwlock), pthread_rwlock_unlock(&locks->rwlock));
}

NAMED void write_routes(struct locks *locks) {
    TIMED_SECTION(4 * mode->hold, pthread_rwlock_wrlock(&locks->rwlock), pthread_rwlock_unlock(&locks->rwlock));
}

static void use_routes(struct locks *locks) {
    read_routes(locks);
    write_routes(locks);
}

NAMED void print_page(struct locks *locks) {
    TIMED_SECTION(mode->hold, sem_wait(&locks->semaphore), sem_post(&locks->semaphore));
}

NAMED void enter_room(struct locks *locks) {
    pthread_mutex_lock(&locks->mutex);
    while (locks->occupied) pthread_cond_wait(&locks->vacated, &locks->mutex);
    locks->occupied = 1;
    pthread_mutex_unlock(&locks->mutex);
}

NAMED void leave_room(struct locks *locks) {
    pthread_mutex_lock(&locks->mutex);
    locks->occupied = 0;
    pthread_mutex_unlock(&locks->mutex);
    pthread_cond_signal(&locks->vacated);
}

NAMED void visit_room(struct locks *locks) { TIMED_SECTION(mode->hold, enter_room(locks), leave_room(locks)); }

NAMED void push_event(struct locks *locks) {
    TIMED_SECTION(mode->hold, pthread_spin_lock(&locks->spin), pthread_spin_unlock(&locks->spin));
}

NAMED void claim_slot(struct locks *locks) {
    TIMED_SECTION(mode->hold, while (atomic_exchange(&locks->flag, 1)) continue, atomic_store(&locks->flag, 0));
}

NAMED void poll_account(struct locks *locks) {
    TIMED_SECTION(mode->hold, while (pthread_mutex_trylock(&locks->mutex)) sched_yield(),
                  pthread_mutex_unlock(&locks->mutex));
}

NAMED void book_seat(struct locks *locks) { TIMED_SECTION(mode->hold, mtx_lock(&locks->c11), mtx_unlock(&locks->c11)); }

NAMED void log_lines(struct locks *locks) {
    for (int line = 0; line < 1000; line++) fprintf(locks->log, "request %d took %d ms\n", line, line % 7);
}

/* The blocks are too large for malloc's cache in each thread. */
NAMED void churn_buffers(struct locks *locks) {
    (void)locks;
    for (int i = 0; i < 1000; i++) {
        void *buffer = malloc(2000 + i);
        __asm__ volatile("" : : "r"(buffer) : "memory");
        free(buffer);
    }
}

NAMED void roll_dice(struct locks *locks) {
    (void)locks;
    struct random_data generator = {0};
    char state[128];
    int32_t drawn;
    initstate_r(1, state, sizeof state, &generator);
    for (int i = 0; i < 10000; i++) {
        if (apart) random_r(&generator, &drawn);
        else drawn = random();
    }
}

static void *repeat_section(void *number) {
    for (long round = 0; round < mode->rounds; round++) {
        mode->section(locks_of((long)number));
        work(mode->think);
    }
    return NULL;
}

static void in_threads(void) { run_threads(mode->threads, repeat_section); }

static void in_one_arena(void) {
    if (!apart) mallopt(M_ARENA_MAX, 1);
    in_threads();
}

static void detached(void) {
    require(daemon(1, 1) == 0, "daemon");
    usleep(200000);
    in_threads();
}

/* A rare holder: nearly all acquisitions are `look_up`'s, and nearly all waiting is for `rebuild_index`. */
static atomic_int finished;

NAMED void look_up(struct locks *locks) {
    TIMED_SECTION(US, pthread_mutex_lock(&locks->mutex), pthread_mutex_unlock(&locks->mutex));
}

NAMED void rebuild_index(struct locks *locks) {
    TIMED_SECTION(mode->hold, pthread_mutex_lock(&locks->mutex), pthread_mutex_unlock(&locks->mutex));
}

static void *maintain(void *number) {
    while (!finished) {
        rebuild_index(locks_of((long)number));
        usleep(12000);
    }
    return NULL;
}

static void with_rare_holder(void) {
    pthread_t maintainer = start(maintain, 1);
    repeat_section(NULL);
    finished = 1;
    pthread_join(maintainer, NULL);
}

/* Each job has two halves, but `post_job` keeps the mutex through its own, so the woken helper cannot begin. */
static pthread_cond_t job_posted = PTHREAD_COND_INITIALIZER;
static long jobs_posted, posted_at;
static sem_t helper_ready;

NAMED void take_job(struct locks *locks, long job) {
    pthread_mutex_lock(&locks->mutex);
    sem_post(&helper_ready);
    while (jobs_posted <= job) pthread_cond_wait(&job_posted, &locks->mutex);
    long waited = now() - posted_at;
    pthread_mutex_unlock(&locks->mutex);
    lost_ns += waited;
}

static void *help(void *unused) {
    for (long job = 0; job < mode->rounds; job++) {
        take_job(all_locks, job);
        work(mode->think);
    }
    return unused;
}

NAMED void post_job(struct locks *locks) {
    pthread_mutex_lock(&locks->mutex);
    jobs_posted++;
    posted_at = now();
    pthread_cond_signal(&job_posted);
    work(apart ? 0 : mode->hold);
    pthread_mutex_unlock(&locks->mutex);
    work(apart ? mode->hold : 0);
}

static void with_helper(void) {
    sem_init(&helper_ready, 0, 0);
    pthread_t helper = start(help, 1);
    for (long job = 0; job < mode->rounds; job++) {
        sem_wait(&helper_ready);
        post_job(all_locks);
    }
    pthread_join(helper, NULL);
}

NAMED void append_journal(int file) { TIMED_SECTION(mode->hold, flock(file, LOCK_EX), flock(file, LOCK_UN)); }

/* Each process prints its own lost time, and the benchmark adds them. */
static void in_processes(void) {
    pid_t child = fork();
    require(child >= 0, "fork");
    int file = open(apart && child ? "other-journal" : "journal", O_CREAT | O_RDWR, 0600);
    require(file >= 0, "open");
    for (long round = 0; round < mode->rounds; round++) {
        append_journal(file);
        work(mode->think);
    }
    close(file);
    if (child == 0) {
        printf("lost_ns=%ld\n", (long)lost_ns);
        exit(0);
    }
    waitpid(child, NULL, 0);
}

static pthread_barrier_t both_hold_one;

NAMED void *transfer(void *number) {
    pthread_mutex_lock(&all_locks[(long)number].mutex);
    pthread_barrier_wait(&both_hold_one);
    pthread_mutex_lock(&all_locks[1 - (long)number].mutex);
    return NULL;
}

/* The alarm ends it, so that it cannot outlive the benchmark. */
static void into_deadlock(void) {
    alarm(2);
    pthread_barrier_init(&both_hold_one, NULL, 2);
    run_threads(2, transfer);
}

/* The holds and pauses differ, so that the gains do. */
static const struct mode modes[] = {
    {"mutex-long", in_threads, deposit, 2, 400, MS, 200 * US},
    {"mutex-short", in_threads, count_hit, 2, 4000000, 20, 20},
    {"rwlock", in_threads, use_routes, 2, 450, 200 * US, 100 * US},
    {"rare-holder", with_rare_holder, look_up, 2, 20000, 18 * MS, 15 * US},
    {"retaken", with_helper, NULL, 2, 200, 2 * MS, 2 * MS},
    {"semaphore", in_threads, print_page, 3, 400, 700 * US, 300 * US},
    {"condition", in_threads, visit_room, 4, 400, 500 * US, 150 * US},
    {"spin", in_threads, push_event, 2, 20000, 20 * US, 5 * US},
    {"test-and-set", in_threads, claim_slot, 2, 10000, 40 * US, 20 * US},
    {"trylock", in_threads, poll_account, 2, 2000, 200 * US, 30 * US},
    {"c11", in_threads, book_seat, 2, 1000, 400 * US, 150 * US},
    {"stdio", in_threads, log_lines, 2, 1500, 0, 0},
    {"malloc", in_one_arena, churn_buffers, 2, 2000, 0, 0},
    {"random", in_threads, roll_dice, 2, 1200, 0, 0},
    {"flock", in_processes, NULL, 2, 400, MS, 300 * US},
    {"crowd", in_threads, deposit, 200, 20, 200 * US, 20 * US},
    {"daemon", detached, deposit, 2, 400, MS, 200 * US},
    {"deadlock", into_deadlock, NULL, 2, 0, 0, 0},
};

int main(int argc, char **argv) {
    require(argc > 1, "no mode was given");
    for (size_t i = 0; i < COUNT(modes); i++)
        if (strcmp(argv[1], modes[i].name) == 0) mode = &modes[i];
    require(mode != NULL, "no such mode");
    apart = argc > 2;
    for (int i = 0; i < mode->threads; i++) set_up(&all_locks[i]);
    long began = now();
    mode->run();
    report(began, lost_ns);
    return 0;
}
