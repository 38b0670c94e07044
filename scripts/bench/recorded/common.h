/* What the C and C++ programs share. Each prints `elapsed_ns=N`, and `lost_ns=N` if it times its waits. */
#ifndef RECORDED_COMMON_H
#define RECORDED_COMMON_H

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Keeps a function's name and frame, since the benchmark looks for them in the profile. */
#define NAMED static __attribute__((noipa))
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* Steps of `work` in about a microsecond and a millisecond. */
enum { US = 750, MS = 1000 * US };
enum { MOST_THREADS = 1024 };

typedef void *(*thread_body)(void *);

static inline long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000L + time.tv_nsec;
}

/* Counts steps and not time, so that a thread gets nothing done while it has no CPU. */
static inline void work(long steps) {
    unsigned long state = 1;
    for (long step = 0; step < steps; step++) {
        state = state * 6364136223846793005UL + 1;
        __asm__ volatile("" : "+r"(state));
    }
}

static inline void require(int holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "failed: %s\n", what);
        exit(1);
    }
}

static inline pthread_t start(thread_body body, long number) {
    pthread_t thread;
    require(pthread_create(&thread, NULL, body, (void *)number) == 0, "pthread_create");
    return thread;
}

/* The threads are numbered from 0. */
static inline void start_all(pthread_t *threads, int count, thread_body body) {
    for (int i = 0; i < count; i++) threads[i] = start(body, i);
}

static inline void join_all(const pthread_t *threads, int count) {
    for (int i = 0; i < count; i++) pthread_join(threads[i], NULL);
}

static inline void run_threads(int count, thread_body body) {
    pthread_t threads[MOST_THREADS];
    start_all(threads, count, body);
    join_all(threads, count);
}

static inline void report(long began, long lost_ns) {
    printf("elapsed_ns=%ld\n", now() - began);
    if (lost_ns) printf("lost_ns=%ld\n", lost_ns);
}

#endif
