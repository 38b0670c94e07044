/* Programs that reach their locks in unusual ways, or at awkward moments for the loader. It lists them,
   or runs one. */
#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef __x86_64__
#define FIRST_VERSION "GLIBC_2.2.5"
#else
#define FIRST_VERSION "GLIBC_2.17"
#endif

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void pair(pthread_mutex_t *it) { assert(pthread_mutex_lock(it) == 0 && pthread_mutex_unlock(it) == 0); }

/* Every case takes a lock before libc's constructor has run. */
static void before_constructors(void) { pair(&mutex); }
__attribute__((used, section(".preinit_array"))) static void (*early)(void) = before_constructors;

__asm__(".symver old_wait, pthread_cond_wait@" FIRST_VERSION);
__asm__(".symver old_timedwait, pthread_cond_timedwait@" FIRST_VERSION);
__asm__(".symver old_signal, pthread_cond_signal@" FIRST_VERSION);
__asm__(".symver old_destroy, pthread_cond_destroy@" FIRST_VERSION);
int old_wait(void *, pthread_mutex_t *), old_timedwait(void *, pthread_mutex_t *, struct timespec *);
int old_signal(void *), old_destroy(void *);

static pthread_cond_t condition;
static int is_told, (*tell)(void *);

static void *teller(void *unused) {
    pthread_mutex_lock(&mutex);
    is_told = 1;
    tell(&condition);
    pthread_mutex_unlock(&mutex);
    return unused;
}

static void await_teller(int (*wait)(void *, pthread_mutex_t *)) {
    pthread_t thread;
    pthread_mutex_lock(&mutex);
    pthread_create(&thread, NULL, teller, NULL);
    while (!is_told) assert(wait(&condition, &mutex) == 0);
    pthread_mutex_unlock(&mutex);
    pthread_join(thread, NULL);
}

static void old_conditions(void) {
    tell = old_signal;
    await_teller(old_wait);
    pthread_mutex_lock(&mutex);
    assert(old_timedwait(&condition, &mutex, &(struct timespec){0}) == ETIMEDOUT);
    assert(old_destroy(&condition) == 0);
}

static void conditions_by_version(void) {
    tell = dlvsym(RTLD_NEXT, "pthread_cond_broadcast", FIRST_VERSION);
    await_teller(dlvsym(RTLD_DEFAULT, "pthread_cond_wait", FIRST_VERSION));
    assert(old_destroy(&condition) == 0);
}

static void mutexes_by_version(void) {
    const char *names[] = {"pthread_mutex_lock", "pthread_mutex_trylock", "__pthread_mutex_trylock"};
    static pthread_mutex_t mutexes[3][2];
    for (int i = 0; i < 3; i++)
        for (int is_new = 0; is_new < 2; is_new++) {
            int (*lock)(pthread_mutex_t *) = dlvsym(RTLD_NEXT, names[i], is_new ? "GLIBC_2.34" : FIRST_VERSION);
            assert(lock || is_new);
            pthread_mutex_t *it = &mutexes[i][is_new];
            pair(it);
            assert(!lock || (lock(it) == 0 && pthread_mutex_unlock(it) == 0));
        }
}

static void mutexes_by_name(void) {
    int (*lock)(pthread_mutex_t *) = dlsym(RTLD_NEXT, "pthread_mutex_lock");
    int (*trylock)(pthread_mutex_t *) = dlsym(RTLD_DEFAULT, "pthread_mutex_trylock");
    int (*unlock)(pthread_mutex_t *) = dlsym(RTLD_DEFAULT, "pthread_mutex_unlock");
    assert(lock(&mutex) == 0 && trylock(&mutex) == EBUSY && unlock(&mutex) == 0);
    pair(&mutex);
}

/* Before glibc 2.30 they are not there, or else they work. */
static void calls_with_a_clock(void) {
    int (*lock)(pthread_mutex_t *, clockid_t, struct timespec *) = dlsym(RTLD_DEFAULT, "pthread_mutex_clocklock");
    int (*wait)(void *, pthread_mutex_t *, clockid_t, struct timespec *) = dlsym(RTLD_DEFAULT, "pthread_cond_clockwait");
    if (!lock || !wait) return;
    struct timespec end, now;
    clock_gettime(CLOCK_MONOTONIC, &end);
    if ((end.tv_nsec += 20000000) >= 1000000000) end.tv_nsec -= 1000000000, end.tv_sec++;
    assert(lock(&mutex, CLOCK_MONOTONIC, &end) == 0 && lock(&mutex, CLOCK_MONOTONIC, &end) == ETIMEDOUT);
    clock_gettime(CLOCK_MONOTONIC, &now);
    assert(now.tv_sec > end.tv_sec || (now.tv_sec == end.tv_sec && now.tv_nsec + 1000000 >= end.tv_nsec));
    assert(wait(&condition, &mutex, CLOCK_MONOTONIC, &end) == ETIMEDOUT && pthread_mutex_trylock(&mutex) == EBUSY);
}

static pthread_barrier_t barrier;

static int stay_in_loader(struct dl_phdr_info *file, size_t bytes, void *unused) {
    (void)file, (void)bytes, (void)unused;
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return 1;
}

static void *hold_loaders_lock(void *unused) { return dl_iterate_phdr(stay_in_loader, NULL), unused; }

static void fork_and_lock(pthread_mutex_t *it) {
    int status;
    if (fork() == 0) alarm(60), pair(it), _exit(0);
    assert(wait(&status) > 0 && status == 0);
}

static void loaders_lock_held(void) {
    static pthread_mutex_t fresh[2];
    pthread_t thread;
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_create(&thread, NULL, hold_loaders_lock, NULL);
    pthread_barrier_wait(&barrier);
    pair(fresh);
    fork_and_lock(fresh + 1);
    pthread_barrier_wait(&barrier);
    pthread_join(thread, NULL);
}

static void *meet_new_mutexes(void *unused) {
    static pthread_mutex_t fresh[8000];
    for (int i = 0;; i++) pair(fresh + i % 8000);
    return unused;
}

static void forks_beside_tracing(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, meet_new_mutexes, NULL);
    for (int i = 0; i < 200; i++) fork_and_lock(&mutex);
}

#define CASE(name) {#name, name}
static const struct {
    const char *name;
    void (*run)(void);
} cases[] = {
    CASE(old_conditions),     CASE(conditions_by_version), CASE(mutexes_by_version),
    CASE(calls_with_a_clock), CASE(loaders_lock_held),     CASE(forks_beside_tracing),
    CASE(mutexes_by_name),
};

int main(int count, char **words) {
    alarm(120);
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        if (count < 2) puts(cases[i].name);
        else if (strcmp(words[1], cases[i].name) == 0) return cases[i].run(), 0;
    }
    return count >= 2;
}
