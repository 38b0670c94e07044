/* A ticket lock as a plug-in, which holds the lock for LINKS extra steps. Two builds of it are two
 * locks whose true gap is known. A step is a dependent multiplication, whose time is steady; or with
 * FICKLE a run of no-ops, whose time follows whatever else shares the core. The variable BURDEN_LINKS
 * overrides LINKS, so that a script that sets it stands for another build of lockbench. */
#include <stdlib.h>

#include "lockbench_plugin.h"

struct lock {
    unsigned next, serving;
};

static int links = LINKS;

static int init_lock(void *state, uint32_t threads, uint32_t nodes) {
    const char *text = getenv("BURDEN_LINKS");
    (void)state, (void)threads, (void)nodes;
    if (text) links = atoi(text);
    return 0;
}

static void acquire(void *state, void *thread) {
    struct lock *lock = state;
    unsigned long value = 3;
    unsigned ticket = __atomic_fetch_add(&lock->next, 1, __ATOMIC_RELAXED);
    while (__atomic_load_n(&lock->serving, __ATOMIC_ACQUIRE) != ticket) {}
#ifdef __x86_64__
    __builtin_ia32_lfence();
#endif
    for (int left = links; left > 0; left--) {
#ifdef FICKLE
        __asm__ volatile(".rept 16\nnop\n.endr" : "+r"(value));
#else
        value *= value;
        __asm__ volatile("" : "+r"(value));
#endif
    }
    *(unsigned *)thread = ticket;
}

static void release(void *state, void *thread) {
    __atomic_store_n(&((struct lock *)state)->serving, *(unsigned *)thread + 1, __ATOMIC_RELEASE);
}

const struct lockbench_plugin lockbench_plugin = {
    LOCKBENCH_PLUGIN_VERSION, 0, sizeof(struct lock), sizeof(unsigned), init_lock, NULL, acquire, release,
};
