/* Ways that programs use pthread locks. Every check states what glibc does. */
#ifndef USAGES_H
#define USAGES_H

#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

struct usage {
    const char *name;
    void (*run)(void);
};
#define USAGE(function) {#function, function}

/* One table a file, each ending in a null name. */
extern const struct usage exclusion_usages[], timed_usages[], kind_usages[], condition_usages[],
    ownership_usages[], memory_usages[], fork_usages[], thread_usages[], rwlock_usages[],
    rwlock_life_usages[], change_usages[];

void check(bool holds, const char *file, int line, const char *expression);
void expect(long got, long wanted, const char *file, int line, const char *expression);
#define CHECK(condition) check((condition), __FILE__, __LINE__, #condition)
#define EXPECT(call, wanted) expect((call), (wanted), __FILE__, __LINE__, #call " == " #wanted)
#define OK(call) expect((call), 0, __FILE__, __LINE__, #call " == 0")
#define LENGTH(array) ((int)(sizeof(array) / sizeof((array)[0])))

/* Few threads and rounds, because a FIFO spin lock crawls once threads outnumber CPUs. */
enum { THREADS = 3, ROUNDS = 1000 };
/* NEVER_MS is for a deadline that must not pass: the alarm comes first. */
enum { ALARM_SECONDS = 60, NEVER_MS = 600 * 1000 };

struct timespec after_ms(clockid_t clock, long ms);
bool has_passed(clockid_t clock, struct timespec deadline);
void spin_ns(long ns);
/* Makes it likely that another thread has begun to wait. No check depends on it. */
void nap(void);
void await(sem_t *semaphore);
void *map(size_t size, int sharing);

pthread_t start(void *(*body)(void *), void *argument);
void *join(pthread_t thread);
/* Runs THREADS threads, released at the same moment, and joins them. */
void together(void (*body)(int index, void *argument), void *argument);
pid_t start_child(void (*body)(void));
void join_child(pid_t child);

/* Data for a lock to protect. Touching it fails if another thread is doing the same. */
struct counter {
    volatile bool inside;
    volatile long value;
};
void touch(struct counter *counter);

void init_kind(pthread_mutex_t *mutex, int kind);
void lock_once(pthread_mutex_t *mutex);
/* Checks that the mutex keeps THREADS threads apart. */
void hammer(pthread_mutex_t *mutex, int rounds);
/* The result of a call on a new thread. A trylock that succeeds is undone. */
int elsewhere(int (*call)(pthread_mutex_t *), pthread_mutex_t *mutex);
int trylock_elsewhere(pthread_mutex_t *mutex);
/* Starts a thread that locks and unlocks, and gives it time to queue. */
pthread_t start_waiter(pthread_mutex_t *mutex);

/* A thread that holds a mutex until told to let go, and then naps before it does. */
struct holder {
    pthread_mutex_t *mutex;
    pthread_t thread;
    sem_t holding, told;
    atomic_bool finished;
};
void start_holder(struct holder *holder, pthread_mutex_t *mutex);
void let_go(struct holder *holder);

#endif
