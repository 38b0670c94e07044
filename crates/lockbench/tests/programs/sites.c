/* Locks that are known by another place than the one where they are first or most often taken. */
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <unistd.h>

#ifdef __clang__
#define SITE __attribute__((noinline)) static
#else
#define SITE __attribute__((noinline, noipa)) static
#endif
#define OK(call) ((call) == 0 ? (void)0 : abort())

static pthread_mutex_t table = PTHREAD_MUTEX_INITIALIZER, stats = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t shelves[3];
static sem_t held, resumed;
static _Atomic int is_coming;

SITE void count(void) {
    OK(pthread_mutex_lock(&stats));
    OK(pthread_mutex_unlock(&stats));
}

SITE void lookup(void) {
    OK(pthread_mutex_lock(&table));
    OK(pthread_mutex_unlock(&table));
}

SITE void compact(void) {
    OK(pthread_mutex_lock(&table));
    OK(sem_post(&held));
    while (!is_coming) usleep(100);
    is_coming = 0;
    usleep(30000);
    OK(pthread_mutex_unlock(&table));
}

/* Every shelf is first taken here, by one path. */
SITE void clear(pthread_rwlock_t *shelf) {
    OK(pthread_rwlock_wrlock(shelf));
    OK(pthread_rwlock_unlock(shelf));
}

SITE void dust(void) {
    OK(pthread_rwlock_rdlock(&shelves[0]));
    OK(pthread_rwlock_unlock(&shelves[0]));
}

SITE void browse(void) {
    OK(pthread_rwlock_rdlock(&shelves[1]));
    OK(pthread_rwlock_unlock(&shelves[1]));
}

SITE void restock(void) {
    OK(pthread_rwlock_wrlock(&shelves[2]));
    OK(pthread_rwlock_unlock(&shelves[2]));
}

static volatile int shelf_count = 3;

static void *background(void *unused) {
    for (int round = 0; round < 4; round++) {
        compact();
        OK(sem_wait(&resumed));
    }
    return unused;
}

/* It takes `table` 1,004 times, `stats` 2,000, and each shelf 1,001 times. */
int main(void) {
    pthread_t thread;
    OK(sem_init(&held, 0, 0));
    OK(sem_init(&resumed, 0, 0));
    for (int i = 0; i < shelf_count; i++) OK(pthread_rwlock_init(&shelves[i], NULL));
    for (int i = 0; i < shelf_count; i++) clear(&shelves[i]);
    OK(pthread_create(&thread, NULL, background, NULL));
    for (int round = 0; round < 4; round++) {
        OK(sem_wait(&held));
        is_coming = 1;
        for (int i = 0; i < 250; i++) lookup(), count(), count(), dust(), browse(), restock();
        OK(sem_post(&resumed));
    }
    OK(pthread_join(thread, NULL));
}
