/* Programs that lose a known time to a lock, or only rest. Holders sleep rather than work, so that
 * threads meet however busy the machine is. Each prints the nanoseconds that its threads waited. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <threads.h>
#include <time.h>
#include <unistd.h>

#define SITE __attribute__((noinline))
#define ROUNDS 20
#define HOLD_US 15000

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER, other = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static pthread_barrier_t barrier;
static sem_t turn, jobs;
static mtx_t c11;
static FILE *stream;
static int is_taken, queued;
static atomic_int is_done, spinner;
static atomic_long waited;

static long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000L + time.tv_nsec;
}

static void say_ready(void) { close(creat("ready", 0644)); }

#define TIMED(call) do { long began = now(); call; waited += now() - began; } while (0)
#define IN_TURNS(name, take, give)                                                       \
    SITE void name(int is_second) {                                                      \
        (void)is_second;                                                                 \
        int file = open("file", O_CREAT | O_RDWR, 0644);                                 \
        for (int round = 0; round < ROUNDS; round++) {                                   \
            TIMED(take); usleep(HOLD_US); give; usleep(1000);                            \
        }                                                                                \
        close(file);                                                                     \
    }

SITE void come_in(void) {
    pthread_mutex_lock(&mutex);
    while (is_taken) pthread_cond_wait(&condition, &mutex);
    is_taken = 1;
    pthread_mutex_unlock(&mutex);
}

SITE void go_out(void) {
    pthread_mutex_lock(&mutex);
    is_taken = 0;
    pthread_cond_signal(&condition);
    pthread_mutex_unlock(&mutex);
}

IN_TURNS(by_mutex, pthread_mutex_lock(&mutex), pthread_mutex_unlock(&mutex))
IN_TURNS(by_rwlock, pthread_rwlock_wrlock(&rwlock), pthread_rwlock_unlock(&rwlock))
IN_TURNS(by_semaphore, sem_wait(&turn), sem_post(&turn))
IN_TURNS(by_condition, come_in(), go_out())
IN_TURNS(by_c11, mtx_lock(&c11), mtx_unlock(&c11))
IN_TURNS(by_stream, flockfile(stream), funlockfile(stream))
IN_TURNS(by_file, flock(file, LOCK_EX), flock(file, LOCK_UN))
IN_TURNS(by_trying, while (pthread_mutex_trylock(&mutex)) usleep(500), pthread_mutex_unlock(&mutex))
IN_TURNS(by_spinning, while (atomic_exchange(&spinner, 1)) {}, spinner = 0)

SITE void compact(void) { pthread_mutex_lock(&mutex); usleep(HOLD_US); pthread_mutex_unlock(&mutex); }
SITE void lookup(void) { TIMED(pthread_mutex_lock(&mutex)); pthread_mutex_unlock(&mutex); }
SITE void count(void) { pthread_mutex_lock(&other); pthread_mutex_unlock(&other); }

/* The lock that is taken most is never waited for, and the holder that is to blame seldom waits. */
SITE void blame(int is_second) {
    for (int round = 0; is_second && round < ROUNDS; round++) { compact(); usleep(1000); }
    while (!is_second && !is_done) { lookup(); count(); count(); usleep(100); }
    is_done = 1;
}

SITE void retaking(int is_second) {
    pthread_mutex_lock(&mutex);
    is_taken |= !is_second;
    while (!is_second && queued < ROUNDS) pthread_cond_wait(&condition, &mutex);
    pthread_mutex_unlock(&mutex);
    for (int round = 0; is_second && round < ROUNDS; usleep(1000)) {
        pthread_mutex_lock(&mutex);
        queued = round += is_taken;
        pthread_cond_signal(&condition);
        TIMED(usleep(HOLD_US));
        pthread_mutex_unlock(&mutex);
    }
}

SITE void crosswise(int is_second) {
    pthread_mutex_lock(is_second ? &mutex : &other);
    pthread_barrier_wait(&barrier);
    say_ready();
    pthread_mutex_lock(is_second ? &other : &mutex);
    abort();
}

SITE void joining_its_waiter(int is_second) {
    if (!is_second) pthread_mutex_lock(&mutex);
    pthread_barrier_wait(&barrier);
    if (is_second) { say_ready(); pthread_mutex_lock(&mutex); abort(); }
}

SITE void endless(int is_second) { for (say_ready();;) by_mutex(is_second); }

SITE void latch(int is_second) {
    if (!is_second) pthread_mutex_lock(&mutex);
    pthread_barrier_wait(&barrier);
    if (is_second) pthread_mutex_lock(&mutex); else usleep(ROUNDS * HOLD_US);
    pthread_mutex_unlock(&mutex);
}

SITE void pool(int is_second) {
    for (int round = 0; round < ROUNDS; round++) {
        if (is_second) sem_wait(&jobs); else { usleep(HOLD_US); sem_post(&jobs); }
    }
}

SITE void meeting(int is_second) {
    for (int round = 0; round < ROUNDS; round++) {
        if (round % 2 == is_second) usleep(HOLD_US);
        pthread_barrier_wait(&barrier);
    }
}

/* Pthread calls that cost nothing, beside a semaphore that costs much. */
SITE void elsewhere(int is_second) { count(); by_semaphore(is_second); }

#define MODE(name) {#name, name}
static const struct { const char *name; void (*run)(int); } modes[] = {
    MODE(by_mutex), MODE(by_rwlock), MODE(by_semaphore), MODE(by_condition), MODE(by_c11),
    MODE(by_stream), MODE(by_file), MODE(by_trying), MODE(by_spinning), MODE(blame), MODE(retaking),
    MODE(crosswise), MODE(joining_its_waiter), MODE(endless), MODE(latch), MODE(pool), MODE(meeting),
    MODE(elsewhere),
};
static void (*chosen)(int);

static void *second(void *unused) {
    chosen(1);
    return unused;
}

int main(int count, char **words) {
    for (size_t index = 0; count > 1 && index < sizeof modes / sizeof *modes; index++) {
        if (!strcmp(words[1], modes[index].name)) chosen = modes[index].run;
    }
    if (!chosen || (count > 2 && daemon(1, 1))) return 2;
    sem_init(&turn, 0, 1);
    sem_init(&jobs, 0, 0);
    mtx_init(&c11, mtx_plain);
    pthread_barrier_init(&barrier, NULL, 2);
    stream = tmpfile();
    pthread_t thread;
    pthread_create(&thread, NULL, second, NULL);
    chosen(0);
    pthread_join(thread, NULL);
    printf("%ld\n", (long)waited);
    return 0;
}
