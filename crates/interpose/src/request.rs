//! What the preloaded library is asked to do, through the environment.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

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

/// The lock that stands in for a program's mutexes, or for its rwlocks.
#[derive(Clone, Debug, PartialEq)]
pub struct Swap {
    /// Its name, or [`Swap::PLUGIN`].
    pub lock: String,
    /// Whether a waiter offers its CPU after spinning for a while.
    pub yields: bool,
    /// Whether glibc's mutex is always taken as well.
    pub with_glibc: bool,
    /// How many threads of a process are expected to take locks at one time.
    pub threads: usize,
    /// The lock's constants.
    pub tune: Vec<(String, u32)>,
    /// Where it is, if it is not built in.
    pub plugin: Option<Plugin>,
}

/// A plug-in, and what must be known of it before it can be loaded.
#[derive(Clone, Debug, PartialEq)]
pub struct Plugin {
    /// Whether it is a readers-writer lock.
    pub has_readers: bool,
    /// 0 for no limit.
    pub max_threads: usize,
    /// It is absolute, and may hold any character.
    pub path: String,
}

impl Swap {
    /// What every plug-in is called in the library.
    pub const PLUGIN: &str = "plug-in";

    /// Reads what `Display` writes.
    pub fn parse(text: &str) -> Option<Self> {
        let (text, plugin) = match text.split_once('\n') {
            Some((text, plugin)) => (text, Some(Plugin::parse(plugin)?)),
            None => (text, None),
        };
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
            plugin,
        })
    }

    /// The limit of a lock whose type does not state it.
    pub fn max_threads(&self) -> Option<usize> {
        self.plugin.as_ref().map(|plugin| plugin.max_threads).filter(|&most| most > 0)
    }
}

impl Plugin {
    fn parse(text: &str) -> Option<Self> {
        let mut words = text.splitn(3, ' ');
        Some(Self {
            has_readers: words.next()?.parse().ok()?,
            max_threads: words.next()?.parse().ok()?,
            path: words.next()?.to_owned(),
        })
    }
}

impl fmt::Display for Swap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} {}", self.lock, self.yields, self.with_glibc, self.threads)?;
        self.tune.iter().try_for_each(|(name, value)| write!(f, " {name}={value}"))?;
        self.plugin.iter().try_for_each(|Plugin { has_readers, max_threads, path }| {
            write!(f, "\n{has_readers} {max_threads} {path}")
        })
    }
}

/// A way by which the locks of a chosen site are asked for.
///
/// In the shared file's `choices` it is a row of its two frames. Any turns are in the next row, as a
/// number below every frame, beside the count of the locks that have come.
#[derive(Clone, Debug, PartialEq)]
pub struct Way {
    /// The frame that calls the C library.
    pub innermost: u64,
    /// One that is further out, or the same.
    pub outer: u64,
    /// If other locks come this way too, as when one loop sets up many: which of those that come here
    /// first are chosen, counting from 0.
    pub turns: Option<RangeInclusive<u64>>,
}

impl Way {
    /// It stands for every later turn as well.
    pub const LAST_TURN: u64 = (1 << 19) - 1;
    /// Marks a row of turns, which has this bit and none above it.
    const TURNS: u64 = 1 << 38;

    /// Writes as many of `ways` as there is room for.
    pub fn write_all(ways: &[Self], mut rows: &[[AtomicU64; 2]]) {
        for way in ways {
            let Some((own, rest)) = rows.split_at_checked(1 + usize::from(way.turns.is_some()))
            else {
                return;
            };
            own[0][0].store(way.innermost, Relaxed);
            own[0][1].store(way.outer, Relaxed);
            if let Some(turns) = &way.turns {
                let word = Self::TURNS + turns.start() * (Self::LAST_TURN + 1) + turns.end();
                own[1][0].store(word, Relaxed);
            }
            rows = rest;
        }
    }

    /// Each with its count, which means nothing unless it has turns.
    pub fn read_all(rows: &[[AtomicU64; 2]]) -> impl Iterator<Item = (Self, &AtomicU64)> {
        let first_word = |row: &[AtomicU64; 2]| row[0].load(Relaxed);
        let has_turns = move |row: &&[AtomicU64; 2]| first_word(row) / Self::TURNS == 1;
        let mut rows = rows.iter().take_while(move |row| first_word(row) != 0).peekable();
        std::iter::from_fn(move || {
            let (row, more) = (rows.next()?, rows.next_if(has_turns));
            let turns = more.map(|more| first_word(more) - Self::TURNS);
            let turns = turns.map(|it| it / (Self::LAST_TURN + 1)..=it & Self::LAST_TURN);
            let way = Self { innermost: first_word(row), outer: row[1].load(Relaxed), turns };
            Some((way, &more.unwrap_or(row)[1]))
        })
    }
}

#[test]
fn a_request_is_read_as_it_was_written() {
    let plugin = Plugin { has_readers: true, max_threads: 3, path: "/a b/c=1\n.so".into() };
    let (lock, tune) = (Swap::PLUGIN.into(), vec![("spins".into(), 7)]);
    let swap =
        Swap { lock, yields: true, with_glibc: false, threads: 2, tune, plugin: Some(plugin) };
    assert_eq!(Swap::parse(&swap.to_string()), Some(swap));

    let way = |turns| Way { innermost: 1 << 40 | 5, outer: u64::MAX, turns };
    let ways = [way(Some(0..=0)), way(None), way(Some(3..=Way::LAST_TURN)), way(Some(1..=1))];
    let rows: [_; 6] = Default::default();
    Way::write_all(&ways, &rows);
    assert_eq!(Vec::from_iter(Way::read_all(&rows).map(|it| it.0)), ways[..3]);
}
