/* Lock calls with known costs around them, for interposer.py. It prints nanoseconds.
 *
 *   pairs mutex | rwlock | tried | spread | nested   the time of one uncontended lock and unlock
 *   pairs known HOLD THINK                           holds and thinks for so many steps; prints what each takes
 */
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { BATCHES = 41, PAIRS = 100000, SPREAD = 1024 };

static pthread_mutex_t mutexes[SPREAD];
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static long counter, steps;

static void one_mutex(long pair) {
    (void)pair;
    pthread_mutex_lock(mutexes);
    counter++;
    pthread_mutex_unlock(mutexes);
}

static void many_mutexes(long pair) {
    pthread_mutex_lock(&mutexes[pair % SPREAD]);
    counter++;
    pthread_mutex_unlock(&mutexes[pair % SPREAD]);
}

static void one_within_another(long pair) {
    pthread_mutex_lock(&mutexes[1]);
    one_mutex(pair);
    pthread_mutex_unlock(&mutexes[1]);
}

static void one_rwlock(long pair) {
    (void)pair;
    pthread_rwlock_rdlock(&rwlock);
    pthread_rwlock_unlock(&rwlock);
}

/* Each step waits for the last, and each call for the last call, so nothing overlaps. */
__attribute__((noinline)) static void work(long unused) {
    static volatile uint64_t kept = 3;
    uint64_t value = kept + (uint64_t)unused;
    for (long step = 0; step < steps; step++) value = value * value + 1;
    kept = value;
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static inline double median_ns(void (*operation)(long), long count) {
    double times[BATCHES];
    for (int batch = 0; batch < BATCHES; batch++) {
        struct timespec start, end;
        clock_gettime(CLOCK_MONOTONIC, &start);
        for (long i = 0; i < count; i++) operation(i);
        clock_gettime(CLOCK_MONOTONIC, &end);
        times[batch] = ((end.tv_sec - start.tv_sec) * 1e9 + (end.tv_nsec - start.tv_nsec)) / count;
    }
    qsort(times, BATCHES, sizeof *times, ascending);
    return times[BATCHES / 2];
}

static void known(long hold, long think) {
    long rounds = 1 + 2000000 / (hold + think + 10);
    for (long round = 0; round < 40 * rounds; round++) {
        pthread_mutex_lock(mutexes);
        steps = hold;
        work(0);
        pthread_mutex_unlock(mutexes);
        steps = think;
        work(0);
    }
    steps = hold;
    printf("%.2f ", median_ns(work, rounds));
    steps = think;
    printf("%.2f\n", median_ns(work, rounds));
}

static void *sleep_for_ever(void *unused) {
    pause();
    return unused;
}

int main(int count, char **words) {
    /* glibc leaves out its atomics while a process has one thread. */
    pthread_t idler;
    if (count < 2 || pthread_create(&idler, NULL, sleep_for_ever, NULL)) return 2;
    if (count == 4) return known(atol(words[2]), atol(words[3])), 0;
    if (!strcmp(words[1], "tried") && !pthread_mutex_trylock(mutexes)) pthread_mutex_unlock(mutexes);
    if (!strcmp(words[1], "rwlock")) printf("%.2f\n", median_ns(one_rwlock, PAIRS));
    else if (!strcmp(words[1], "spread")) printf("%.2f\n", median_ns(many_mutexes, PAIRS));
    else if (!strcmp(words[1], "nested")) printf("%.2f\n", median_ns(one_within_another, PAIRS) / 2);
    else printf("%.2f\n", median_ns(one_mutex, PAIRS));
}
