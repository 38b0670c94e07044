// Programs that a C++ lock holds up: `cpp_locks absl|shared-mutex [apart]`.
#include <absl/synchronization/mutex.h>

#include <atomic>
#include <mutex>
#include <shared_mutex>

#include "common.h"

struct alignas(128) Locks {
    absl::Mutex cache;
    std::shared_mutex catalog;
};

static Locks all_locks[2];
static bool apart;
static std::atomic<long> lost_ns;

NAMED void fill_cache(Locks &locks) {
    long began = now();
    absl::MutexLock held(&locks.cache);
    lost_ns += now() - began;
    work(800 * US);
}

NAMED void read_catalog(Locks &locks) {
    long began = now();
    std::shared_lock<std::shared_mutex> held(locks.catalog);
    lost_ns += now() - began;
    work(100 * US);
}

NAMED void write_catalog(Locks &locks) {
    long began = now();
    std::unique_lock<std::shared_mutex> held(locks.catalog);
    lost_ns += now() - began;
    work(700 * US);
}

static void *use_cache(void *number) {
    for (int round = 0; round < 500; round++) {
        fill_cache(all_locks[apart && number]);
        work(200 * US);
    }
    return nullptr;
}

static void *use_catalog(void *number) {
    for (int round = 0; round < 500; round++) {
        read_catalog(all_locks[apart && number]);
        write_catalog(all_locks[apart && number]);
        work(200 * US);
    }
    return nullptr;
}

int main(int argc, char **argv) {
    require(argc > 1, "no mode was given");
    bool absl = strcmp(argv[1], "absl") == 0;
    require(absl || strcmp(argv[1], "shared-mutex") == 0, "no such mode");
    apart = argc > 2;
    // Debian's build checks the order of locks, as a release build does not.
    absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
    long began = now();
    run_threads(2, absl ? use_cache : use_catalog);
    report(began, lost_ns);
}
