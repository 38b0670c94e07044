/* What real programs do with reader-writer locks. Nothing here depends on who is let in next. A lock
 * is tried only at the end of a usage or in one about tries, since that may change what serves it. */
#include "usages.h"

static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;

static void lock_as(pthread_rwlock_t *wanted, bool writes) {
    OK(writes ? pthread_rwlock_wrlock(wanted) : pthread_rwlock_rdlock(wanted));
}

/* What a table's lock guards. Each check fails if a writer is inside with anyone else. */
struct table {
    pthread_rwlock_t *rwlock;
    int rounds;
    bool tries;
    atomic_int readers;
    atomic_long writes;
    struct counter counter;
};

static void use_inside(struct table *table, bool writes) {
    if (writes) {
        EXPECT(table->readers, 0);
        touch(&table->counter);
        EXPECT(table->readers, 0);
        table->writes++;
    } else {
        table->readers++;
        long before = table->counter.value;
        spin_ns(300);
        CHECK(!table->counter.inside);
        EXPECT(table->counter.value, before);
        table->readers--;
    }
}

/* As std::shared_mutex is used: mostly read. With `tries`, one thread begins to try halfway through. */
static void use_table(int index, void *argument) {
    struct table *table = argument;
    for (int i = 0; i < table->rounds; i++) {
        bool writes = (i + index) % 10 == 0;
        bool tries = table->tries && index == 0 && i >= table->rounds / 2;
        int status = !tries   ? EBUSY
                     : writes ? pthread_rwlock_trywrlock(table->rwlock)
                              : pthread_rwlock_tryrdlock(table->rwlock);
        if (status != 0) {
            EXPECT(status, EBUSY);
            lock_as(table->rwlock, writes);
        }
        use_inside(table, writes);
        OK(pthread_rwlock_unlock(table->rwlock));
    }
}

static void hammer_rwlock(pthread_rwlock_t *wanted, int rounds, bool tries) {
    struct table table = {.rwlock = wanted, .rounds = rounds, .tries = tries};
    together(use_table, &table);
    EXPECT(table.counter.value, THREADS * rounds / 10);
    EXPECT(table.writes, table.counter.value);
}

static void rwlock_mostly_read(void) { hammer_rwlock(&rwlock, ROUNDS, false); }

static void rwlock_first_try_under_load(void) {
    static pthread_rwlock_t fresh[10];
    for (int i = 0; i < LENGTH(fresh); i++) {
        OK(pthread_rwlock_init(&fresh[i], NULL));
        hammer_rwlock(&fresh[i], 100, true);
    }
}

struct waiter {
    pthread_rwlock_t *rwlock;
    bool writes;
    pthread_t thread;
    atomic_bool began, entered;
};

static void *wait_for_rwlock(void *argument) {
    struct waiter *waiter = argument;
    waiter->began = true;
    lock_as(waiter->rwlock, waiter->writes);
    waiter->entered = true;
    OK(pthread_rwlock_unlock(waiter->rwlock));
    return NULL;
}

static void queue_up(struct waiter *waiter, pthread_rwlock_t *wanted, bool writes) {
    *waiter = (struct waiter){.rwlock = wanted, .writes = writes};
    waiter->thread = start(wait_for_rwlock, waiter);
    while (!waiter->began) nap();
    nap();
}

/* POSIX lets a reader read again, and a fair lock would put it behind the writer that waits for it. */
static void rwlock_read_again_past_writer(void) {
    struct waiter writer;
    lock_as(&rwlock, false);
    queue_up(&writer, &rwlock, true);
    for (int i = 0; i < 3; i++) lock_as(&rwlock, false);
    for (int i = 0; i < 3; i++) {
        OK(pthread_rwlock_unlock(&rwlock));
        nap();
        CHECK(!writer.entered);
    }
    OK(pthread_rwlock_unlock(&rwlock));
    join(writer.thread);
    hammer_rwlock(&rwlock, 50, false);
}

static void *fail_to_write(void *wanted) {
    struct timespec soon = after_ms(CLOCK_REALTIME, 2);
    EXPECT(pthread_rwlock_trywrlock(wanted), EBUSY);
    EXPECT(pthread_rwlock_timedwrlock(wanted, &soon), ETIMEDOUT);
    return NULL;
}

static void *fail_to_read(void *wanted) {
    struct timespec soon = after_ms(CLOCK_REALTIME, 2);
    EXPECT(pthread_rwlock_timedrdlock(wanted, &soon), ETIMEDOUT);
    EXPECT(pthread_rwlock_tryrdlock(wanted), EBUSY);
    return NULL;
}

/* The first try of each lock finds a holder inside and others waiting. */
static void rwlock_try_past_waiters(void) {
    static pthread_rwlock_t fresh[3];
    for (int i = 0; i < LENGTH(fresh); i++) {
        struct waiter writer, reader;
        bool writes = i > 0;
        OK(pthread_rwlock_init(&fresh[i], NULL));
        lock_as(&fresh[i], writes);
        queue_up(&writer, &fresh[i], true);
        queue_up(&reader, &fresh[i], false);
        join(start(i == 2 ? fail_to_read : fail_to_write, &fresh[i]));
        CHECK(!writer.entered && !(writes && reader.entered));
        OK(pthread_rwlock_unlock(&fresh[i]));
        join(writer.thread);
        join(reader.thread);
        hammer_rwlock(&fresh[i], 20, false);
    }
}

static void rwlock_relock_past_waiter(void) {
    static pthread_rwlock_t fresh[2];
    for (int writes = 0; writes < 2; writes++) {
        struct waiter reader;
        pthread_rwlock_t *own = &fresh[writes];
        OK(pthread_rwlock_init(own, NULL));
        lock_as(own, true);
        queue_up(&reader, own, false);
        EXPECT(writes ? pthread_rwlock_wrlock(own) : pthread_rwlock_rdlock(own), EDEADLK);
        nap();
        CHECK(!reader.entered);
        OK(pthread_rwlock_unlock(own));
        join(reader.thread);
    }
}

static void use_rwlock(void) { hammer_rwlock(&rwlock, 50, false); }

static void stop_reading_and_use(void) {
    join(start(fail_to_write, &rwlock));
    OK(pthread_rwlock_unlock(&rwlock));
    use_rwlock();
}

/* A child is another thread to glibc, so it cannot unlock for a writer, and makes the lock anew. */
static void init_and_use(void) {
    OK(pthread_rwlock_init(&rwlock, NULL));
    use_rwlock();
}

static void find_it_held(void) { join(start(fail_to_read, &rwlock)); }

static void rwlock_fork(void) {
    use_rwlock();
    join_child(start_child(use_rwlock));
    lock_as(&rwlock, false);
    join_child(start_child(stop_reading_and_use));
    OK(pthread_rwlock_unlock(&rwlock));

    struct waiter reader;
    lock_as(&rwlock, true);
    join_child(start_child(find_it_held));
    queue_up(&reader, &rwlock, false);
    join_child(start_child(init_and_use));
    OK(pthread_rwlock_unlock(&rwlock));
    join(reader.thread);
    use_rwlock();
}

static void rwlock_made_anew(void) {
    pthread_rwlockattr_t attributes;
    OK(pthread_rwlockattr_init(&attributes));
    OK(pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP));
    union {
        pthread_rwlock_t rwlock;
        pthread_mutex_t mutex;
    } *memory = malloc(sizeof *memory);
    CHECK(memory != NULL);
    for (int life = 0; life < 6; life++) {
        /* C++ assigns the initialiser, and destroys nothing. */
        if (life % 3 == 2) memory->rwlock = (pthread_rwlock_t)PTHREAD_RWLOCK_INITIALIZER;
        else OK(pthread_rwlock_init(&memory->rwlock, life % 3 ? &attributes : NULL));
        hammer_rwlock(&memory->rwlock, 20, life == 4);
        if (life % 3 != 2) OK(pthread_rwlock_destroy(&memory->rwlock));
        if (life % 2 == 0) continue;
        OK(pthread_mutex_init(&memory->mutex, NULL));
        hammer(&memory->mutex, 10);
        OK(pthread_mutex_destroy(&memory->mutex));
    }
    free(memory);
}

static struct between_processes {
    pthread_rwlock_t rwlock;
    struct table table;
} *both;

static void use_shared_table(void) { use_table(1, &both->table); }

static void rwlock_process_shared(void) {
    pthread_rwlockattr_t attributes;
    OK(pthread_rwlockattr_init(&attributes));
    OK(pthread_rwlockattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED));
    both = map(sizeof *both, MAP_SHARED);
    OK(pthread_rwlock_init(&both->rwlock, &attributes));
    both->table = (struct table){.rwlock = &both->rwlock, .rounds = ROUNDS};
    lock_as(&both->rwlock, true);
    pid_t child = start_child(use_shared_table);
    nap();
    EXPECT(both->table.writes, 0);
    OK(pthread_rwlock_unlock(&both->rwlock));
    use_shared_table();
    join_child(child);
    EXPECT(both->table.counter.value, 2 * ROUNDS / 10);
}

static struct slot {
    pthread_rwlock_t rwlock;
    struct table table;
} slots[150];

static void init_slots(void) {
    for (int i = 0; i < LENGTH(slots); i++) OK(pthread_rwlock_init(&slots[i].rwlock, NULL));
}

/* As a sharded table is cleared. They are let go in another order than they were taken in. */
static void take_slots(int index, void *count) {
    int taken = *(int *)count;
    for (int round = 0; round < 4; round++) {
        bool writes = (round + index) % 2 == 0;
        for (int i = 0; i < taken; i++) lock_as(&slots[i].rwlock, writes);
        for (int i = 0; i < taken; i++) {
            struct slot *slot = &slots[(7 * i + round) % taken];
            use_inside(&slot->table, writes);
            OK(pthread_rwlock_unlock(&slot->rwlock));
        }
    }
}

static void rwlock_many_held(void) {
    init_slots();
    together(take_slots, &(int){20});
    together(take_slots, &(int){LENGTH(slots)});
    for (int i = 0; i < LENGTH(slots); i++)
        EXPECT(slots[i].table.counter.value, THREADS * (i < 20 ? 4 : 2));
}

/* As a tree is descended: the next is taken before the last is let go. */
static void descend(int index, void *unused) {
    (void)unused;
    lock_as(&slots[0].rwlock, index == 0);
    for (int i = 0; i < LENGTH(slots); i++) {
        use_inside(&slots[i].table, index == 0);
        if (i + 1 < LENGTH(slots)) lock_as(&slots[i + 1].rwlock, index == 0);
        OK(pthread_rwlock_unlock(&slots[i].rwlock));
    }
}

static void rwlock_hand_over_hand(void) {
    init_slots();
    together(descend, NULL);
    for (int i = 0; i < LENGTH(slots); i++) EXPECT(slots[i].table.counter.value, 1);
}

static void *read_and_end(void *unused) {
    lock_as(&rwlock, false);
    return unused;
}

/* glibc only counts its readers, so work that moves to another thread may unlock there. */
static void rwlock_reader_unlocked_elsewhere(void) {
    struct waiter writer;
    join(start(read_and_end, NULL));
    queue_up(&writer, &rwlock, true);
    CHECK(!writer.entered);
    OK(pthread_rwlock_unlock(&rwlock));
    join(writer.thread);
    use_rwlock();
}

const struct usage rwlock_life_usages[] = {
    USAGE(rwlock_mostly_read),
    USAGE(rwlock_first_try_under_load),
    USAGE(rwlock_read_again_past_writer),
    USAGE(rwlock_try_past_waiters),
    USAGE(rwlock_relock_past_waiter),
    USAGE(rwlock_fork),
    USAGE(rwlock_made_anew),
    USAGE(rwlock_process_shared),
    USAGE(rwlock_many_held),
    USAGE(rwlock_hand_over_hand),
    USAGE(rwlock_reader_unlocked_elsewhere),
    {0},
};
