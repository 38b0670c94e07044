//! Loading the plug-in that was asked for.
//!
//! That is done by a constructor. A lock call is no place for it, since the loader allocates, and the
//! call may come from the allocator or before the C library is ready.

use std::ffi::{CStr, CString, c_char, c_int};
use std::mem::transmute;
use std::ptr::{self, NonNull};
use std::sync::OnceLock;

use lockbench_lock_impls::plugin::Plugin;

use crate::loaded::{self, File};
use crate::{request, symbols, system, thread};

/// As `env` and `timeout` end when the failure is their own.
const FAILURE: c_int = 125;

const RTLD_NOW: c_int = 2;
const RTLD_DEEPBIND: c_int = 8;
/// What glibc's own `dlopen` adds.
const RTLD_DLOPEN: c_int = c_int::MIN;

/// glibc's handle is the file's entry in the loader's list.
type Open = unsafe extern "C" fn(*const c_char, c_int) -> Option<&'static File>;
type LastError = extern "C" fn() -> *const c_char;

unsafe extern "C" {
    fn write(file: c_int, text: *const u8, bytes: usize) -> isize;
    safe fn _exit(status: c_int) -> !;
}

static WANTED: OnceLock<request::Plugin> = OnceLock::new();
static LOADED: OnceLock<Result<Plugin, String>> = OnceLock::new();

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn construct() {
        thread::ready();
        if let Some(wanted) = WANTED.get() {
            let _ = LOADED.set(system::keeping_errno(|| load(wanted)));
        }
    }
    construct
};

pub fn ask_for(wanted: &request::Plugin) {
    let _ = WANTED.set(wanted.clone());
}

/// `None` until the constructor has run. If that failed, the process ends here, and not there: one that
/// takes no lock has no need of the plug-in.
pub fn loaded() -> Option<&'static Plugin> {
    Some(LOADED.get()?.as_ref().unwrap_or_else(|why| give_up(why)))
}

/// Ends the process, which must not run on under another lock than the one that it is measured for.
#[cold]
pub fn give_up(why: &str) -> ! {
    let path = WANTED.get().map_or("", |wanted| &wanted.path);
    let message = format!("lockbench: cannot use the plug-in {path} in this program: {why}\n");
    // SAFETY: it only reads the message.
    unsafe { write(2, message.as_ptr(), message.len()) };
    _exit(FAILURE)
}

fn load(wanted: &request::Plugin) -> Result<Plugin, String> {
    let path = CString::new(&*wanted.path).map_err(|why| why.to_string())?;
    let binds_deeply = needs_glibcs_allocator();
    if binds_deeply {
        start_glibcs_allocator();
    }
    let file = open(&path, if binds_deeply { RTLD_NOW | RTLD_DEEPBIND } else { RTLD_NOW })?;
    let find = |name: &CStr| {
        symbols::in_file(file, name, None).map_or(ptr::null(), |it| it.as_ptr().cast_const().cast())
    };
    // SAFETY: the user vouches for it, and it is never unloaded.
    let plugin = unsafe { Plugin::read(find) }?;
    let facts = (plugin.shared.is_some(), plugin.max_threads().unwrap_or(0));
    match facts == (wanted.has_readers, wanted.max_threads) {
        true => Ok(plugin),
        false => Err("it has changed since lockbench began".into()),
    }
}

/// Before glibc 2.34 `dlopen` is in a library that the program may not have, but libc has one for itself.
fn open(path: &CStr, flags: c_int) -> Result<&'static File, String> {
    let public = symbols::next(c"dlopen", None).map(|open| (open, flags));
    let own = || symbols::next(c"__libc_dlopen_mode", None).map(|open| (open, flags | RTLD_DLOPEN));
    let (open, flags) = public.or_else(own).ok_or("its C library cannot load another")?;
    // SAFETY: the functions have these types, and the user has asked for this code to be run.
    unsafe {
        transmute::<NonNull<()>, Open>(open)(path.as_ptr(), flags).ok_or_else(|| {
            let why =
                symbols::next(c"dlerror", None).map(|it| transmute::<NonNull<()>, LastError>(it)());
            match why.filter(|text| !text.is_null()) {
                Some(text) => CStr::from_ptr(text).to_string_lossy().into_owned(),
                None => "it is missing, or needs a newer glibc than the program has".into(),
            }
        })
    }
}

/// Whether the plug-in is to be bound past the program's own allocator, which may be the very code that
/// is asking for the lock. A sanitizer forbids that, and its allocator takes no such lock.
fn needs_glibcs_allocator() -> bool {
    let first_with = |name| {
        loaded::search(|file| symbols::in_file(file, name, None).map(|_| ptr::from_ref(file)))
            .ok()?
    };
    first_with(c"malloc") != first_with(c"gnu_get_libc_version")
        && first_with(c"__sanitizer_print_stack_trace").is_none()
        && first_with(c"__asan_init").is_none()
}

/// It sets itself up at its first call, with no lock, since that usually comes before a second thread.
fn start_glibcs_allocator() {
    let in_libc = |file| {
        symbols::in_file(file, c"gnu_get_libc_version", None)?;
        symbols::in_file(file, c"malloc", None)
    };
    if let Ok(Some(malloc)) = loaded::search(in_libc) {
        // SAFETY: it has that type.
        unsafe { transmute::<NonNull<()>, extern "C" fn(usize) -> *mut ()>(malloc)(1) };
    }
}
