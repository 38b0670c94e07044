//! The last resort for telling a wrapper: a name such as `Mutex::Lock`.
//!
//! It serves for locks that are built of others, and for those that make no pthread call.

/// What a lock is called.
const NOUNS: [&str; 9] =
    ["mutex", "mtx", "rwlock", "latch", "guard", "locker", "cond", "condvar", "condition"];
/// What is done to one.
const VERBS: [&str; 17] = [
    "lock",
    "unlock",
    "leave",
    "release",
    "trylock",
    "timedlock",
    "clocklock",
    "rdlock",
    "wrlock",
    "tryrdlock",
    "trywrlock",
    "timedrdlock",
    "timedwrlock",
    "enter",
    "acquire",
    "wait",
    "timedwait",
];

/// Whether all that `function` does, by its name, is take or release a lock. It takes both a noun and a verb:
/// `item_lock` and `mutex_worker` say which lock is meant, and are sites.
pub(super) fn names_a_lock_call(function: &str) -> bool {
    let name = without_brackets(function);
    let mut path = name.rsplit("::");
    let (own, class) = (path.next().unwrap_or_default(), path.next().unwrap_or_default());
    let (own_words, class_words) = (words(own), words(class));
    let has = |words: &[String], among: &[&str]| words.iter().any(|word| among.contains(&&**word));
    let class_is_a_lock =
        class_words.last().is_some_and(|last| NOUNS.contains(&&**last) || last == "lock")
            || class_words.starts_with(&["condition".into()])
            || class_words.starts_with(&["cond".into()])
            || class_words.contains(&"mutex".into());
    let noun_at = own_words.iter().position(|word| NOUNS.contains(&&**word));
    match noun_at {
        _ if name.starts_with("std::") && has(&own_words, &["lock", "unlock"]) => true,
        _ if class_is_a_lock => own.trim_start_matches('~') == class || has(&own_words, &VERBS),
        Some(place) => has(&own_words[place..], &VERBS) || has(&own_words[..1], &VERBS),
        None => false,
    }
}

/// Without template arguments, parameters, a return type and qualifiers.
pub(super) fn without_brackets(function: &str) -> String {
    // Rust writes a method as `<Type>::name`, or as `<Type as Trait>::name`.
    if let Some((class, method)) = function.strip_prefix('<').and_then(|it| it.split_once(">::")) {
        let class = class.split(['<', ' ']).next().unwrap_or_default();
        let method = method.rsplit_once(">::").map_or(method, |it| it.1);
        return format!("{class}::{}", without_brackets(method));
    }
    let mut depth = 0_u32;
    let outside = function.chars().filter(|character| {
        let before = depth;
        match character {
            '<' | '(' | '[' => depth += 1,
            '>' | ')' | ']' => depth = depth.saturating_sub(1),
            _ => {}
        }
        before == 0 && depth == 0
    });
    let outside = String::from_iter(outside);
    outside.split(' ').rfind(|word| !["", "const"].contains(word)).unwrap_or_default().to_owned()
}

/// Of `snake_case` and `CamelCase` alike, in lower case.
pub(super) fn words(name: &str) -> Vec<String> {
    let characters = Vec::from_iter(name.chars());
    let mut spaced = String::new();
    for (place, &character) in characters.iter().enumerate() {
        let borders_lower = [place.wrapping_sub(1), place + 1]
            .iter()
            .any(|&it| characters.get(it).is_some_and(|it| it.is_lowercase()));
        if character.is_uppercase() && borders_lower {
            spaced.push(' ');
        }
        spaced.push(if character.is_alphanumeric() { character.to_ascii_lowercase() } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

#[test]
fn wrappers_are_told_from_the_code_that_needs_the_lock() {
    for wrapper in [
        "__gthread_mutex_lock(pthread_mutex_t*)",
        "std::mutex::lock()",
        "void std::lock<std::mutex, std::mutex>(std::mutex&, std::mutex&)",
        "std::lock_guard<std::mutex>::lock_guard(std::mutex&)",
        "std::unique_lock<std::mutex>::unique_lock(std::mutex&)",
        "std::__shared_mutex_pthread::lock_shared()",
        "std::condition_variable::wait(std::unique_lock<std::mutex>&)",
        "leveldb::MutexLock::MutexLock(leveldb::port::Mutex*)",
        "rocksdb::port::CondVar::TimedWait(unsigned long)",
        "rocksdb::port::RWMutex::ReadLock()",
        "kyotocabinet::RWLock::lock_reader()",
        "sqlite3_mutex_enter",
        "pthreadMutexEnter",
        "lock_mutex",
        "absl::Mutex::Unlock()",
        "absl::MutexLock::~MutexLock()",
    ] {
        assert!(names_a_lock_call(wrapper), "{wrapper}");
    }
    for site in [
        "hot_lock",
        "item_lock",
        "mutex_worker",
        "worker",
        "",
        "Cache::Lookup(std::mutex&) const",
        "void Table<std::mutex>::insert<int>(int)",
        "LockManager::acquire()",
        "std::thread::_State_impl<std::thread::_Invoker<std::tuple<main::{lambda()#1}>>>::_M_run()",
    ] {
        assert!(!names_a_lock_call(site), "{site}");
    }
}
