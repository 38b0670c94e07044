//! Programs on Rust's own locks and channels: `rust_locks MODE [apart]`.

use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, RwLock, mpsc};
use std::time::Instant;
use std::{env, thread};

static LOST_NS: AtomicU64 = AtomicU64::new(0);

#[derive(Default)]
#[repr(align(128))]
struct Locks {
    account: Mutex<u64>,
    routes: RwLock<u64>,
}

/// Counts steps and not time, so that a thread gets nothing done while it has no CPU.
fn work(microseconds: u64) -> u64 {
    let steps = black_box(microseconds) * 500;
    black_box(
        (0..steps).fold(1u64, |state, _| (state ^ state >> 29).wrapping_mul(6364136223846793005)),
    )
}

fn lost_since(began: Instant) {
    LOST_NS.fetch_add(began.elapsed().as_nanos() as u64, Relaxed);
}

#[inline(never)]
fn deposit(locks: &Locks, microseconds: u64) {
    let began = Instant::now();
    let mut account = locks.account.lock().unwrap();
    lost_since(began);
    *account ^= work(microseconds);
}

#[inline(never)]
fn read_routes(locks: &Locks) {
    let began = Instant::now();
    let routes = locks.routes.read().unwrap();
    lost_since(began);
    black_box(*routes ^ work(100));
}

#[inline(never)]
fn write_routes(locks: &Locks) {
    let began = Instant::now();
    let mut routes = locks.routes.write().unwrap();
    lost_since(began);
    *routes ^= work(700);
}

fn contend(rounds: u32, pause: u64, section: fn(&Locks)) {
    let apart = env::args().len() > 2;
    let locks = [Locks::default(), Locks::default()];
    thread::scope(|scope| {
        for own in &locks {
            let used = if apart { own } else { &locks[0] };
            scope.spawn(move || {
                for _ in 0..rounds {
                    section(used);
                    work(pause);
                }
            });
        }
    });
    println!("lost_ns={}", LOST_NS.load(Relaxed));
}

/// The sender is the slowest, so the workers mostly wait for a job.
fn feed_workers() {
    thread::scope(|scope| {
        let workers = [(); 4].map(|()| {
            let (sender, jobs) = mpsc::channel();
            scope.spawn(move || jobs.iter().map(work).max());
            sender
        });
        for worker in workers.iter().cycle().take(800) {
            work(1000);
            worker.send(600).unwrap();
        }
    });
}

fn main() {
    let began = Instant::now();
    match env::args().nth(1).as_deref() {
        Some("mutex") => contend(700, 150, |locks| deposit(locks, 600)),
        // Holds just outlast the mutex's spinning, so that threads sleep as often as they can.
        Some("sleepy-mutex") => contend(15000, 15, |locks| deposit(locks, 20)),
        Some("rwlock") => contend(500, 200, |locks| {
            read_routes(locks);
            write_routes(locks);
        }),
        Some("mpsc") => feed_workers(),
        _ => panic!("no such mode"),
    }
    println!("elapsed_ns={}", began.elapsed().as_nanos());
}
