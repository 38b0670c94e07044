/* Lists the usages, runs one, or runs each in a process of its own: `all`, or the `rwlocks`. */
#include "usages.h"

#include <stdio.h>
#include <sys/wait.h>

static const struct usage *const tables[] = {
    exclusion_usages, timed_usages, kind_usages,   condition_usages, ownership_usages,
    memory_usages,    fork_usages,  thread_usages, rwlock_usages,    change_usages,
    rwlock_life_usages,
};

static const struct usage *nth_usage(int index) {
    for (int table = 0; table < LENGTH(tables); table++)
        for (const struct usage *usage = tables[table]; usage->name; usage++)
            if (index-- == 0) return usage;
    return NULL;
}

static bool passes_alone(const char *name) {
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        execl("/proc/self/exe", "usages", name, (char *)NULL);
        perror("exec");
        _exit(1);
    }
    int status;
    EXPECT(waitpid(child, &status, 0), child);
    if (WIFSIGNALED(status))
        fprintf(stderr, "%s failed: %s\n", name, strsignal(WTERMSIG(status)));
    else if (status != 0)
        fprintf(stderr, "%s failed\n", name);
    return status == 0;
}

int main(int argc, char **argv) {
    const struct usage *usage;
    if (argc < 2) {
        for (int i = 0; (usage = nth_usage(i)); i++) puts(usage->name);
        return 0;
    }
    bool all = strcmp(argv[1], "all") == 0;
    if (all || strcmp(argv[1], "rwlocks") == 0) {
        bool failed = false;
        for (int i = 0; (usage = nth_usage(i)); i++)
            if (all || strstr(usage->name, "rwlock")) failed |= !passes_alone(usage->name);
        return failed;
    }
    for (int i = 0; (usage = nth_usage(i)); i++) {
        if (strcmp(argv[1], usage->name) != 0) continue;
        alarm(ALARM_SECONDS);
        usage->run();
        return 0;
    }
    fprintf(stderr, "no usage is called %s\n", argv[1]);
    return 2;
}
