//! Whether a lock belongs to the site that was chosen, going by the call that asks for it.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use crate::layout::mix;
use crate::request::Way;
use crate::thread::Thread;
use crate::{frames, process};

/// A lock that was not chosen may have been met by a way that the survey did not see. So it is asked
/// about again the first few times that each caller takes it, and then once in so many calls.
const FIRST_ASKINGS: u8 = 4;
const CALLS_BETWEEN_ASKING: u64 = 2048;

/// By a hash of the lock and the caller.
static ASKINGS: [AtomicU8; 4096] = [const { AtomicU8::new(0) }; _];

/// Whether to swap the lock at the address `lock`, which is asked for from `caller`. A stranger is one
/// that has not been asked for before.
pub fn is_chosen(me: &Thread, lock: usize, caller: usize, is_stranger: bool) -> bool {
    let rows = process::shared().map(|shared| &shared.choices);
    let Some(rows) = rows.filter(|rows| rows[0][0].load(Relaxed) != 0) else { return true };
    if !is_stranger && !is_time_to_ask(me, lock, caller) {
        return false;
    }
    let (innermost, mut path, mut is_chosen) = (frames::frame(caller), None, false);
    // Each way that counts must see every lock, so the first that says yes does not end the loop.
    for (way, met) in Way::read_all(rows).filter(|(way, _)| way.innermost == innermost) {
        let trace = || frames::trace(me, caller).map(frames::frame);
        if way.outer == innermost || path.get_or_insert_with(trace).contains(&way.outer) {
            is_chosen |= match way.turns {
                Some(turns) => {
                    is_stranger && turns.contains(&met.fetch_add(1, Relaxed).min(Way::LAST_TURN))
                }
                None => true,
            };
        }
    }
    is_chosen
}

fn is_time_to_ask(me: &Thread, lock: usize, caller: usize) -> bool {
    let askings = &ASKINGS[(mix(mix(lock as u64) ^ caller as u64) >> 32) as usize % ASKINGS.len()];
    match askings.load(Relaxed) {
        so_far @ ..FIRST_ASKINGS => {
            askings.store(so_far + 1, Relaxed);
            true
        }
        _ => me.random().is_multiple_of(CALLS_BETWEEN_ASKING),
    }
}
