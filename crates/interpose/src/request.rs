//! What the preloaded library is asked to do, through the environment.

use std::fmt;

/// Names the file that the program's processes count into.
pub const SHARED_FILE_VARIABLE: &str = "LOCKBENCH_SHARED_FILE";
/// Holds a [`Swap`]. Without it the library records. It is not in the shared file, since a child that
/// outlives that file must still get its lock.
pub const SWAP_VARIABLE: &str = "LOCKBENCH_SWAP";

/// The locks of the C library and of Rust's, which the preloaded library has its own copies of.
pub(crate) const LIBRARY_LOCKS: [&str; 6] = [
    "pthread-mutex",
    "pthread-adaptive",
    "pthread-spin",
    "std-mutex",
    "pthread-rwlock",
    "std-rwlock",
];

/// The lock that stands in for a program's mutexes.
#[derive(Clone, Debug, PartialEq)]
pub struct Swap {
    /// Its name.
    pub lock: String,
    /// Whether a waiter offers its CPU after spinning for a while.
    pub yields: bool,
    /// Whether glibc's mutex is always taken as well.
    pub with_glibc: bool,
    /// How many threads of a process are expected to take mutexes at one time.
    pub threads: usize,
    /// The lock's constants.
    pub tune: Vec<(String, u32)>,
}

impl Swap {
    /// Reads what `Display` writes.
    pub fn parse(text: &str) -> Option<Self> {
        let mut words = text.split(' ');
        let constant = |word: &str| {
            let (name, value) = word.split_once('=')?;
            Some((name.to_owned(), value.parse().ok()?))
        };
        Some(Self {
            lock: words.next()?.to_owned(),
            yields: words.next()?.parse().ok()?,
            with_glibc: words.next()?.parse().ok()?,
            threads: words.next()?.parse().ok()?,
            tune: words.map(constant).collect::<Option<_>>()?,
        })
    }
}

impl fmt::Display for Swap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} {}", self.lock, self.yields, self.with_glibc, self.threads)?;
        self.tune.iter().try_for_each(|(name, value)| write!(f, " {name}={value}"))
    }
}
