/* A lock for lockbench, in C or C++. Build it as a shared library that defines
 * lockbench_plugin, and name it under [plugins] in a sweep, or with --plugins.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef LOCKBENCH_PLUGIN_H
#define LOCKBENCH_PLUGIN_H

#include <stddef.h>
#include <stdint.h>

#define LOCKBENCH_PLUGIN_VERSION 2

#ifdef __cplusplus
extern "C" {
#endif

/* lockbench owns all state. It is zeroed, aligned to 128 bytes, on the right NUMA node, and never
 * moved or freed: each trial is a process of its own. No function may throw.
 *
 * In a program, under `swap` or `exec`, the state is on any node and a thread may hold many locks.
 * A thread's state passes on to a later thread, and `release` may be called by another thread than
 * `acquire` was, with the same state. So keep what a release needs there, and not in a thread-local.
 * No function may be a cancellation point. */
struct lockbench_plugin {
    uint32_t version;     /* LOCKBENCH_PLUGIN_VERSION */
    uint32_t max_threads; /* 0 for no limit */
    size_t lock_size;     /* bytes of state for each lock */
    size_t thread_size;   /* bytes of state for each thread, for each lock */

    /* Either may be NULL. They return 0, or an error number that fails the trial.
     * init_thread runs on its own thread, at the same time as the other threads' calls.
     * Threads and nodes are numbered from 0 without gaps. A node is the sweep's `domain`. */
    int (*init_lock)(void *lock, uint32_t threads, uint32_t nodes);
    int (*init_thread)(void *lock, void *thread, uint32_t index, uint32_t node);

    void (*acquire)(void *lock, void *thread);
    void (*release)(void *lock, void *thread);

    /* The rest may be NULL, and version 1 lacks it. A readers-writer lock has both of these. */
    void (*acquire_shared)(void *lock, void *thread);
    void (*release_shared)(void *lock, void *thread);

    /* They return nonzero with the lock, or 0 once they have waited for timeout_ns.
     * A readers-writer lock has both or neither. */
    int (*acquire_within)(void *lock, void *thread, uint64_t timeout_ns);
    int (*acquire_shared_within)(void *lock, void *thread, uint64_t timeout_ns);
};

/* So that an initializer may stop at `release`, even under -Wextra -Werror. */
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"

__attribute__((visibility("default"))) extern const struct lockbench_plugin lockbench_plugin;

#ifdef __cplusplus
}
#endif

#endif
