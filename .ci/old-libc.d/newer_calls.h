/* What the usages call and glibc 2.28 lacks. The preloaded library has these, so they cannot run plain. */
#define _GNU_SOURCE
#include <pthread.h>
#include <sys/syscall.h>

#define WEAK __attribute__((weak))
WEAK int pthread_mutex_clocklock(pthread_mutex_t *, clockid_t, const struct timespec *);
WEAK int pthread_cond_clockwait(pthread_cond_t *, pthread_mutex_t *, clockid_t, const struct timespec *);
WEAK int pthread_rwlock_clockrdlock(pthread_rwlock_t *, clockid_t, const struct timespec *);
WEAK int pthread_rwlock_clockwrlock(pthread_rwlock_t *, clockid_t, const struct timespec *);
#define gettid() ((pid_t)syscall(SYS_gettid))
