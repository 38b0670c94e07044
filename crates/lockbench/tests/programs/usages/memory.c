/* What happens to a mutex's bytes: destroyed, freed, overwritten, moved or forgotten. */
#include "usages.h"

#include <sys/shm.h>
#include <sys/syscall.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static const pthread_mutex_t unused_mutex = PTHREAD_MUTEX_INITIALIZER;

static void destroy_locked(void) {
    OK(pthread_mutex_lock(&mutex));
    EXPECT(pthread_mutex_destroy(&mutex), EBUSY);
    EXPECT(elsewhere(pthread_mutex_destroy, &mutex), EBUSY);
    EXPECT(trylock_elsewhere(&mutex), EBUSY);
    OK(pthread_mutex_unlock(&mutex));
    hammer(&mutex, 100);
    OK(pthread_mutex_destroy(&mutex));
}

static void use_after_destroy(void) {
    struct timespec never = after_ms(CLOCK_REALTIME, NEVER_MS);
    lock_once(&mutex);
    OK(pthread_mutex_destroy(&mutex));
    EXPECT(pthread_mutex_lock(&mutex), EINVAL);
    EXPECT(pthread_mutex_trylock(&mutex), EINVAL);
    EXPECT(pthread_mutex_timedlock(&mutex, &never), EINVAL);
    EXPECT(pthread_mutex_unlock(&mutex), EINVAL);
    OK(pthread_mutex_init(&mutex, NULL));
    hammer(&mutex, 100);
}

enum { OBJECTS = 500, REFERENCES = 3 };
static struct object {
    pthread_mutex_t mutex;
    int references;
} *objects[OBJECTS];
static atomic_int next_reference, freed;

/* The last thread may unmap the page while the one before is still inside its unlock. */
static void drop_references(int index, void *unused) {
    (void)index, (void)unused;
    for (int reference; (reference = next_reference++) < OBJECTS * REFERENCES;) {
        struct object *object = objects[reference / REFERENCES];
        OK(pthread_mutex_lock(&object->mutex));
        spin_ns(5000);
        bool last = --object->references == 0;
        OK(pthread_mutex_unlock(&object->mutex));
        if (!last) continue;
        if (reference / REFERENCES % 2) OK(pthread_mutex_destroy(&object->mutex));
        OK(munmap(object, sizeof *object));
        freed++;
    }
}

static void free_after_unlock(void) {
    for (int i = 0; i < OBJECTS; i++) {
        objects[i] = map(sizeof(struct object), MAP_PRIVATE);
        OK(pthread_mutex_init(&objects[i]->mutex, NULL));
        objects[i]->references = REFERENCES;
    }
    together(drop_references, NULL);
    EXPECT(freed, OBJECTS);
}

static void overwrite_unlocked(void) {
    for (int i = 0; i < 3; i++) {
        hammer(&mutex, 100);
        mutex = unused_mutex;
    }
    OK(trylock_elsewhere(&mutex));
}

static void overwrite_held(void) {
    for (int i = 0; i < 1000; i++) {
        OK(pthread_mutex_lock(&mutex));
        mutex = unused_mutex;
    }
    hammer(&mutex, 100);

    OK(pthread_mutex_lock(&mutex));
    OK(pthread_mutex_init(&mutex, NULL));
    hammer(&mutex, 100);

    OK(elsewhere(pthread_mutex_lock, &mutex));
    mutex = unused_mutex;
    OK(trylock_elsewhere(&mutex));
    lock_once(&mutex);
    OK(pthread_mutex_destroy(&mutex));
}

static void check_relock(int (*relock)(pthread_mutex_t *), int wanted) {
    hammer(&mutex, 50);
    OK(pthread_mutex_lock(&mutex));
    EXPECT(relock(&mutex), wanted);
    if (wanted == 0) OK(pthread_mutex_unlock(&mutex));
    OK(pthread_mutex_unlock(&mutex));
}

static void change_kind(void) {
    check_relock(pthread_mutex_trylock, EBUSY);
    OK(pthread_mutex_destroy(&mutex));
    init_kind(&mutex, PTHREAD_MUTEX_RECURSIVE);
    check_relock(pthread_mutex_lock, 0);
    /* From here on without a destroy, as when memory is reused. */
    init_kind(&mutex, PTHREAD_MUTEX_ERRORCHECK);
    check_relock(pthread_mutex_lock, EDEADLK);
    mutex = (pthread_mutex_t)PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    check_relock(pthread_mutex_lock, 0);
    mutex = unused_mutex;
    check_relock(pthread_mutex_trylock, EBUSY);
}

/* As realloc, or a move in Rust, does to a structure with a mutex inside. */
static void moved(void) {
    pthread_mutex_t copy;
    hammer(&mutex, 100);
    memcpy(&copy, &mutex, sizeof copy);
    OK(pthread_mutex_lock(&mutex));
    lock_once(&copy);
    hammer(&copy, 100);
    OK(pthread_mutex_lock(&copy));
    OK(pthread_mutex_unlock(&mutex));
    OK(trylock_elsewhere(&mutex));
    EXPECT(trylock_elsewhere(&copy), EBUSY);
    OK(pthread_mutex_destroy(&mutex));
    OK(pthread_mutex_unlock(&copy));
    hammer(&copy, 100);
    OK(pthread_mutex_destroy(&copy));
}

static void moved_while_held(void) {
    pthread_mutex_t copy;
    for (int kind = PTHREAD_MUTEX_NORMAL; kind <= PTHREAD_MUTEX_ERRORCHECK; kind++) {
        init_kind(&mutex, kind);
        lock_once(&mutex);
        OK(pthread_mutex_lock(&mutex));
        if (kind == PTHREAD_MUTEX_RECURSIVE) OK(pthread_mutex_lock(&mutex));
        memcpy(&copy, &mutex, sizeof copy);
        EXPECT(trylock_elsewhere(&copy), EBUSY);
        if (kind == PTHREAD_MUTEX_RECURSIVE) OK(pthread_mutex_unlock(&copy));
        pthread_t waiter = start_waiter(&copy);
        EXPECT(trylock_elsewhere(&copy), EBUSY);
        OK(pthread_mutex_unlock(&copy));
        join(waiter);
        hammer(&copy, 100);
    }
    /* A copy stays held when the original is unlocked. */
    pthread_mutex_t other = PTHREAD_MUTEX_INITIALIZER;
    OK(pthread_mutex_lock(&other));
    memcpy(&copy, &other, sizeof copy);
    OK(pthread_mutex_unlock(&other));
    EXPECT(trylock_elsewhere(&copy), EBUSY);
    OK(trylock_elsewhere(&other));
}

/* Unlocking a copy leaves the original held, and so too a later mutex at the original's address. */
static void copy_unlocked(void) {
    for (int is_made_anew = 0; is_made_anew < 2; is_made_anew++) {
        pthread_mutex_t *pair = map(2 * sizeof *pair, MAP_PRIVATE);
        OK(pthread_mutex_lock(&pair[0]));
        pair[1] = pair[0];
        if (is_made_anew) {
            pair[0] = unused_mutex;
            OK(pthread_mutex_lock(&pair[0]));
        }
        OK(pthread_mutex_unlock(&pair[1]));
        EXPECT(trylock_elsewhere(&pair[0]), EBUSY);
        OK(trylock_elsewhere(&pair[1]));
        OK(pthread_mutex_unlock(&pair[0]));
    }
}

static void copy_put_back(void) {
    static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
    lock_once(&mutex);
    OK(pthread_rwlock_rdlock(&rwlock));
    OK(pthread_rwlock_unlock(&rwlock));
    const pthread_mutex_t saved = mutex;
    const pthread_rwlock_t saved_rwlock = rwlock;
    for (int i = 0; i < 2; i++) {
        OK(trylock_elsewhere(&mutex));
        mutex = saved;
        lock_once(&mutex);
        mutex = saved;
        OK(pthread_rwlock_trywrlock(&rwlock));
        OK(pthread_rwlock_unlock(&rwlock));
        rwlock = saved_rwlock;
    }
}

static void rwlock_moved(void) {
    pthread_rwlock_t locks[3] = {PTHREAD_RWLOCK_INITIALIZER, PTHREAD_RWLOCK_INITIALIZER,
                                 PTHREAD_RWLOCK_INITIALIZER},
                     copies[3];
    OK(pthread_rwlock_wrlock(&locks[0]));
    OK(pthread_rwlock_rdlock(&locks[1]));
    OK(pthread_rwlock_rdlock(&locks[1]));
    OK(pthread_rwlock_rdlock(&locks[2]));
    OK(pthread_rwlock_unlock(&locks[2]));
    memcpy(copies, locks, sizeof locks);
    EXPECT(pthread_rwlock_tryrdlock(&copies[0]), EBUSY);
    OK(pthread_rwlock_unlock(&copies[0]));
    for (int depth = 2; depth > 0; depth--) {
        EXPECT(pthread_rwlock_trywrlock(&copies[1]), EBUSY);
        OK(pthread_rwlock_unlock(&copies[1]));
    }
    for (int i = 0; i < 3; i++) OK(pthread_rwlock_trywrlock(&copies[i]));
}

/* Another process may be next to use them, so they must end with the bytes that glibc leaves. */
static void check_left_untouched(void *memory) {
    struct {
        pthread_mutex_t mutex;
        pthread_rwlock_t rwlock;
    } *shared = memory;
    static const pthread_rwlock_t unused_rwlock = PTHREAD_RWLOCK_INITIALIZER;
    hammer(&shared->mutex, 20);
    OK(pthread_rwlock_rdlock(&shared->rwlock));
    OK(pthread_rwlock_unlock(&shared->rwlock));
    CHECK(!memcmp(&shared->mutex, &unused_mutex, sizeof unused_mutex));
    CHECK(!memcmp(&shared->rwlock, &unused_rwlock, sizeof unused_rwlock));
}

static void in_shared_memory(void) {
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    int file = memfd_create("locks", 0);
    OK(ftruncate(file, (off_t)(64 * page)));
    char *memory = mmap(NULL, 3 * page, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    check_left_untouched(memory);
    memory = mremap(memory, 3 * page, 64 * page, MREMAP_MAYMOVE);
    check_left_untouched(memory + 63 * page);
    OK(munmap(memory, page));
    OK(munmap(memory + 63 * page, page));
    check_left_untouched(memory + page);

    check_left_untouched((void *)syscall(SYS_mmap, 0L, page, 3L, (long)MAP_SHARED, (long)file, (long)(3 * page)));
    memory = mmap(NULL, page, PROT_READ, MAP_SHARED, file, (off_t)(2 * page));
    OK(mprotect(memory, page, PROT_READ | PROT_WRITE));
    lock_once(&mutex);
    memcpy(memory, &mutex, sizeof mutex);
    check_left_untouched(memory);
}

static pthread_mutex_t *among_mappings;
static void lock_it(void) { lock_once(among_mappings); }

/* More than a table would have room for. */
static void among_many_shared_mappings(void) {
    for (int i = 0; i < 3000; i++) map(1, MAP_SHARED);
    map(1 << 20, MAP_SHARED);
    among_mappings = map(1 << 20, MAP_PRIVATE);
    lock_it();
    check_left_untouched(map(1 << 20, MAP_SHARED));
    join_child(start_child(lock_it));
}

static void in_a_segment(void) {
    int segment = shmget(IPC_PRIVATE, 1 << 20, 0600);
    if (segment < 0) return; /* Some containers have none. */
    char *memory = shmat(segment, NULL, 0);
    OK(shmctl(segment, IPC_RMID, NULL));
    check_left_untouched(memory + (1 << 20) - 256);
    OK(shmdt(memory));
}

static void never_destroyed(void) {
    enum { COUNT = 100000 };
    pthread_mutex_t *mutexes = map(COUNT * sizeof *mutexes, MAP_PRIVATE);
    OK(pthread_mutex_lock(&mutex));
    for (int i = 0; i < COUNT; i++) {
        mutexes[i] = unused_mutex;
        lock_once(&mutexes[i]);
    }
    for (int i = 0; i < COUNT; i++) lock_once(&mutexes[i]);
    EXPECT(trylock_elsewhere(&mutex), EBUSY);
    OK(pthread_mutex_unlock(&mutex));
    hammer(&mutexes[0], 100);
    hammer(&mutexes[COUNT - 1], 100);
}

const struct usage memory_usages[] = {
    USAGE(destroy_locked),     USAGE(use_after_destroy), USAGE(free_after_unlock),
    USAGE(overwrite_unlocked), USAGE(overwrite_held),    USAGE(change_kind),
    USAGE(moved),              USAGE(moved_while_held),  USAGE(rwlock_moved),
    USAGE(in_shared_memory),   USAGE(in_a_segment),      USAGE(never_destroyed),
    USAGE(copy_unlocked),      USAGE(copy_put_back),     USAGE(among_many_shared_mappings),
    {0},
};
