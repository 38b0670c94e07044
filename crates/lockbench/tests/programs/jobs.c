/* Programs that take signals and use the terminal, and what it takes to try them. */
#define _GNU_SOURCE
#include <assert.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

/* Writes each signal and its value to the file `got`, until one has the value 99. */
static int log_signals(void) {
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    int log = creat("got", 0644);
    for (siginfo_t about;;) {
        if (sigwaitinfo(&all, &about) < 0) continue;
        int value = about.si_code == SI_QUEUE ? about.si_value.sival_int : 0;
        if (value == 99) return 0;
        dprintf(log, "%d %d\n", about.si_signo, value);
    }
}

/* Sends the signal with each of the values, or with none. */
static int send(pid_t id, int signal, char **values) {
    if (!*values) return kill(id, signal);
    for (; *values; values++) assert(!sigqueue(id, signal, (union sigval){.sival_int = atoi(*values)}));
    return 0;
}

static int use_terminal(void) {
    struct termios modes;
    int terminal = open("/dev/tty", O_RDWR);
    if (terminal < 0) return 0;
    assert(!tcgetattr(terminal, &modes) && !tcsetattr(terminal, TCSANOW, &modes));
    return read(terminal, &(char){0}, 1) != 1;
}

/* Runs a command as the job of a shell on a new terminal. What comes on standard input is typed, and
 * each time that the job stops, a line is added to the file `stops` and it is continued. */
static int as_job(char **command) {
    int status, keyboard = posix_openpt(O_RDWR | O_NOCTTY);
    assert(keyboard >= 0 && !grantpt(keyboard) && !unlockpt(keyboard) && setsid() > 0);
    int terminal = open(ptsname(keyboard), O_RDWR);
    pid_t job = fork();
    if (!job) {
        signal(SIGTTOU, SIG_IGN);
        assert(!setpgid(0, 0) && !tcsetpgrp(terminal, getpid()));
        int from_keys[] = {SIGINT, SIGQUIT, SIGTSTP, SIGTTIN, SIGTTOU};
        for (int i = 0; i < 5; i++) signal(from_keys[i], SIG_DFL);
        execvp(*command, command);
        abort();
    }
    pid_t typist = fork();
    for (char key; !typist;)
        if (read(0, &key, 1) != 1 || write(keyboard, &key, 1) != 1) _exit(0);
    while (waitpid(job, &status, WUNTRACED) == job && WIFSTOPPED(status)) {
        dprintf(open("stops", O_WRONLY | O_CREAT | O_APPEND, 0644), "%d\n", WSTOPSIG(status));
        while (!access("stay", F_OK)) usleep(5000);
        kill(-job, SIGCONT);
    }
    kill(typist, SIGKILL);
    _exit(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}

int main(int count, char **words) {
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
    if (count == 1) return 0;
    if (!strcmp(words[1], "log")) return log_signals();
    if (!strcmp(words[1], "send")) return send(atoi(words[2]), atoi(words[3]), words + 4);
    if (!strcmp(words[1], "terminal")) return use_terminal();
    if (!strcmp(words[1], "stop")) return raise(SIGSTOP);
    if (!strcmp(words[1], "job")) return as_job(words + 2);
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGUSR2);
    sigprocmask(SIG_BLOCK, &blocked, NULL);
    int ignored[] = {SIGINT, SIGPIPE, SIGCHLD, SIGXFSZ, SIGTSTP};
    for (int i = 0; i < 5; i++) signal(ignored[i], SIG_IGN);
    assert(!strcmp(words[1], "deaf"));
    return execvp(words[2], words + 2);
}
