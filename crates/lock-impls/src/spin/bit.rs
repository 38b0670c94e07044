//! What the test-and-set locks share: one word, which is 1 while the lock is held.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::patience::Patience;
use crate::{About, Atomic, Family, Platform};

pub(crate) struct Bit<P: Platform>(pub(super) P::U32);

impl<P: Platform> Bit<P> {
    pub(crate) fn new() -> Self {
        Self(P::U32::new(0))
    }

    /// Says whether it took the lock.
    #[inline(always)]
    pub(crate) fn test_and_set(&self) -> bool {
        // Acquire: pairs with `clear`, making the last holder's writes visible.
        self.0.swap(1, Acquire) == 0
    }

    #[inline(always)]
    pub(crate) fn is_set(&self) -> bool {
        self.0.load(Relaxed) != 0
    }

    /// Reads until the lock looks free, and says whether that came before `patience` ran out.
    #[inline(always)]
    pub(crate) fn falls(&self, patience: &mut impl Patience) -> bool {
        while self.is_set() {
            if !patience.pause() {
                return false;
            }
        }
        true
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        // Release: pairs with whichever operation next sets the bit.
        self.0.store(0, Release);
    }
}

/// The part of the catalogue entry that holds for every one-bit lock.
pub(super) const fn about(name: &'static str, summary: &'static str) -> About {
    About::new(name, summary)
        .in_family(Family::Spin)
        .following_wait_policy()
        .giving_up()
        .with_space("1", "0")
}

/// The rest of `Lock`, for a `Self(Bit<P>)` that has `acquire(&self, &Local, impl Patience) -> bool`.
macro_rules! enter_by_acquire {
    () => {
        const LOCAL_IS_PORTABLE: bool = true;

        fn new(_: &$crate::Setup) -> Self {
            Self($crate::spin::bit::Bit::new())
        }

        $crate::enter_by_holding!();

        #[inline(always)]
        unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
            self.acquire(me, $crate::patience::Forever::<P>::new());
            move || self.0.clear()
        }

        #[inline(always)]
        unsafe fn enter_within<R: Send>(
            &self,
            me: &Self::Local,
            patience: std::time::Duration,
            critical: impl FnOnce() -> R + Send,
        ) -> Option<R> {
            let acquired = self.acquire(me, $crate::patience::Limited::<P>::new(patience));
            acquired.then(|| $crate::finally(critical, || self.0.clear()))
        }
    };
}

pub(super) use enter_by_acquire;
