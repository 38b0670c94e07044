import java.lang.management.ManagementFactory;
import java.lang.management.ThreadMXBean;
import java.util.concurrent.Executors;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Consumer;

/** Programs on the JVM's locks: {@code JavaLocks synchronized|reentrant|idle-executor [apart]}. */
public final class JavaLocks {
    private static final ThreadMXBean THREADS = ManagementFactory.getThreadMXBean();
    private static final AtomicLong LOST_NS = new AtomicLong();
    private static volatile long result;

    private final ReentrantLock lock = new ReentrantLock();

    /** Counts steps and not time, so that a thread gets nothing done while it has no CPU. */
    private static void work(long microseconds) {
        long state = 1;
        for (long step = 0; step < microseconds * 500; step++) {
            state = (state ^ state >>> 29) * 6364136223846793005L;
        }
        result = state;
    }

    private synchronized void deposit() {
        work(1500);
    }

    private void withdraw() {
        long began = System.nanoTime();
        lock.lock();
        try {
            LOST_NS.addAndGet(System.nanoTime() - began);
            work(1500);
        } finally {
            lock.unlock();
        }
    }

    private static void contend(boolean apart, Consumer<JavaLocks> section) throws InterruptedException {
        THREADS.setThreadContentionMonitoringEnabled(true);
        JavaLocks shared = new JavaLocks();
        Thread[] threads = new Thread[2];
        for (int i = 0; i < threads.length; i++) {
            JavaLocks used = apart ? new JavaLocks() : shared;
            threads[i] = new Thread(() -> {
                for (int round = 0; round < 300; round++) {
                    section.accept(used);
                    work(200);
                }
                // This counts waits for monitors alone, so a ReentrantLock's are not added twice.
                long blockedMs = THREADS.getThreadInfo(Thread.currentThread().getId()).getBlockedTime();
                LOST_NS.addAndGet(blockedMs * 1_000_000);
            });
            threads[i].start();
        }
        for (Thread thread : threads) {
            thread.join();
        }
        System.out.println("lost_ns=" + LOST_NS.get());
    }

    private static void workBesideIdleExecutor() {
        ThreadPoolExecutor executor = (ThreadPoolExecutor) Executors.newFixedThreadPool(8);
        executor.prestartAllCoreThreads();
        for (int round = 0; round < 800; round++) {
            work(1000);
        }
        executor.shutdown();
    }

    public static void main(String[] arguments) throws InterruptedException {
        boolean apart = arguments.length > 1;
        long began = System.nanoTime();
        switch (arguments[0]) {
            case "synchronized" -> contend(apart, JavaLocks::deposit);
            case "reentrant" -> contend(apart, JavaLocks::withdraw);
            case "idle-executor" -> workBesideIdleExecutor();
            default -> throw new IllegalArgumentException("no such mode");
        }
        System.out.println("elapsed_ns=" + (System.nanoTime() - began));
    }
}
