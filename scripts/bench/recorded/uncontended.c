/* Programs that work or rest, and that no lock holds up: `uncontended MODE`. */
#define _GNU_SOURCE
#include <sched.h>
#include <semaphore.h>
#include <unistd.h>

#include "common.h"

enum { END = -1, CAPACITY = 4 };

struct queue {
    pthread_mutex_t mutex;
    pthread_cond_t filled, drained;
    long items[CAPACITY], pushed, popped;
};

static struct queue queues[2];
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t barrier;
static pthread_t threads[MOST_THREADS];

static void push(struct queue *queue, long item) {
    pthread_mutex_lock(&queue->mutex);
    while (queue->pushed - queue->popped == CAPACITY) pthread_cond_wait(&queue->drained, &queue->mutex);
    queue->items[queue->pushed++ % CAPACITY] = item;
    pthread_mutex_unlock(&queue->mutex);
    pthread_cond_signal(&queue->filled);
}

static long pop(struct queue *queue) {
    pthread_mutex_lock(&queue->mutex);
    while (queue->pushed == queue->popped) pthread_cond_wait(&queue->filled, &queue->mutex);
    long item = queue->items[queue->popped++ % CAPACITY];
    pthread_mutex_unlock(&queue->mutex);
    pthread_cond_signal(&queue->drained);
    return item;
}

static void *crunch(void *unused) {
    work(800L * MS);
    return unused;
}

static void compute(void) { run_threads(2, crunch); }

static void *serve(void *unused) {
    for (long steps; (steps = pop(&queues[0])) != END;) work(steps);
    return unused;
}

static void stop_pool(int size) {
    for (int i = 0; i < size; i++) push(&queues[0], END);
    join_all(threads, size);
}

static void idle_pool(void) {
    start_all(threads, 8, serve);
    crunch(NULL);
    stop_pool(8);
}

static void half_loaded_pool(void) {
    start_all(threads, 2, serve);
    for (int job = 0; job < 800; job++) {
        push(&queues[0], MS);
        usleep(1000);
    }
    stop_pool(2);
}

/* The consumer is the slower, so the producer mostly waits for room. */
enum { ITEMS = 1000 };
static sem_t room, stock;

static void *consume(void *unused) {
    for (int item = 0; item < ITEMS; item++) {
        sem_wait(&stock);
        work(800 * US);
        sem_post(&room);
    }
    return unused;
}

static void producer_consumer(void) {
    sem_init(&room, 0, CAPACITY);
    sem_init(&stock, 0, 0);
    pthread_t consumer = start(consume, 0);
    for (int item = 0; item < ITEMS; item++) {
        work(250 * US);
        sem_wait(&room);
        sem_post(&stock);
    }
    pthread_join(consumer, NULL);
}

/* The middle stage is the slowest: the first waits for room, and the last for input. */
static void *middle_stage(void *unused) {
    while (pop(&queues[1]) != END) {
        work(800 * US);
        push(&queues[0], 200 * US);
    }
    return unused;
}

static void pipeline(void) {
    start_all(threads, 1, serve);
    pthread_t middle = start(middle_stage, 0);
    for (int item = 0; item < ITEMS; item++) {
        work(200 * US);
        push(&queues[1], item);
    }
    push(&queues[1], END);
    pthread_join(middle, NULL);
    stop_pool(1);
}

static void *work_in_phases(void *number) {
    for (long phase = 0; phase < 200; phase++) {
        work(phase % 2 == (long)number ? 4 * MS : MS);
        pthread_barrier_wait(&barrier);
    }
    return NULL;
}

static void uneven_barrier(void) {
    pthread_barrier_init(&barrier, NULL, 2);
    run_threads(2, work_in_phases);
}

static void *work_briefly(void *unused) {
    work(20 * MS);
    return unused;
}

static void join_in_turn(void) {
    for (int job = 0; job < 40; job++) run_threads(1, work_briefly);
}

static void *pass_mutex(void *unused) {
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
    return unused;
}

static void latch(void) {
    pthread_mutex_lock(&mutex);
    pthread_t watcher = start(pass_mutex, 0);
    crunch(NULL);
    pthread_mutex_unlock(&mutex);
    pthread_join(watcher, NULL);
}

static void *work_after_gate(void *unused) {
    pass_mutex(NULL);
    work(120 * MS);
    return unused;
}

/* The workers need what is prepared behind the gate, so they could not start sooner without it. */
static void start_gate(void) {
    pthread_mutex_lock(&mutex);
    start_all(threads, 8, work_after_gate);
    work(300 * MS);
    pthread_mutex_unlock(&mutex);
    join_all(threads, 8);
}

static void *seldom_lock(void *unused) {
    pthread_barrier_wait(&barrier);
    for (int round = 0; round < 4; round++) {
        work(MS);
        pthread_mutex_lock(&mutex);
        work(US);
        pthread_mutex_unlock(&mutex);
    }
    return unused;
}

static void many_threads(void) {
    pthread_barrier_init(&barrier, NULL, 500);
    run_threads(500, seldom_lock);
}

static void *watch_clock(void *unused) {
    long end = now() + 800000000;
    while (now() < end) continue;
    return unused;
}

static void busy_wait(void) { run_threads(2, watch_clock); }

/* The remaining modes are those that cost a sampler most. */
static int pipes[2][2];

static void *bounce(void *number) {
    long side = (long)number;
    char ball = 0;
    for (int round = 0; round < 200000; round++) {
        if (side == 0) require(write(pipes[1][1], &ball, 1) == 1, "write");
        require(read(pipes[side][0], &ball, 1) == 1, "read");
        if (side == 1) require(write(pipes[0][1], &ball, 1) == 1, "write");
    }
    return NULL;
}

/* On one CPU, since its speed otherwise depends on where the scheduler puts the two threads. */
static void ping_pong(void) {
    cpu_set_t here;
    CPU_ZERO(&here);
    CPU_SET(sched_getcpu(), &here);
    require(sched_setaffinity(0, sizeof here, &here) == 0, "sched_setaffinity");
    require(pipe(pipes[0]) == 0 && pipe(pipes[1]) == 0, "pipe");
    run_threads(2, bounce);
}

static void thousand_idle(void) {
    start_all(threads, 1000, serve);
    // Long enough for the cost of going on watching them to show beside that of meeting them.
    for (int round = 0; round < 5; round++) compute();
    stop_pool(1000);
}

static void *work_together(void *unused) {
    pthread_barrier_wait(&barrier);
    work(1600 * US);
    return unused;
}

static void thousand_busy(void) {
    pthread_barrier_init(&barrier, NULL, 1000);
    run_threads(1000, work_together);
}

static const struct {
    const char *name;
    void (*run)(void);
} modes[] = {
    {"compute", compute},
    {"idle-pool", idle_pool},
    {"half-loaded-pool", half_loaded_pool},
    {"producer-consumer", producer_consumer},
    {"pipeline", pipeline},
    {"barrier", uneven_barrier},
    {"join", join_in_turn},
    {"latch", latch},
    {"start-gate", start_gate},
    {"many-threads", many_threads},
    {"busy-wait", busy_wait},
    {"ping-pong", ping_pong},
    {"thousand-idle", thousand_idle},
    {"thousand-busy", thousand_busy},
};

int main(int argc, char **argv) {
    require(argc > 1, "no mode was given");
    for (size_t i = 0; i < COUNT(queues); i++) {
        pthread_mutex_init(&queues[i].mutex, NULL);
        pthread_cond_init(&queues[i].filled, NULL);
        pthread_cond_init(&queues[i].drained, NULL);
    }
    for (size_t i = 0; i < COUNT(modes); i++) {
        if (strcmp(argv[1], modes[i].name) != 0) continue;
        long began = now();
        modes[i].run();
        report(began, 0);
        return 0;
    }
    require(0, "no such mode");
}
