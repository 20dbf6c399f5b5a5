//! What a process had when it used EGL: its loader, its libraries and its variables. Doctor replays these.
//!
//! All of it comes from `/proc` and the auxiliary vector, so `dl_load_lock` is never taken.
#![allow(unsafe_code)]

use std::env;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use common::environment;
use common::settings;
use common::system::read_text;

use super::events;
use crate::os::environ::with_stable_environment;
use crate::os::sync::Shared;

/// How many characters of a value fit in one line, even if each has to be escaped.
const CHUNK: usize = 500;

#[derive(Clone, PartialEq)]
enum Fact {
    Variable(String, String),
    Loaded(String),
}

/// A pid, and the facts that the trace has for it. A forked child inherits its parent's, and starts again.
static RECORDED: Shared<(u32, Vec<Fact>)> = Shared::new((0, Vec::new()));

/// Records again at a process's first request for a display, or a forked worker's first context.
/// Programs go on setting variables and loading libraries until then.
pub fn record_at_first_use() {
    static DONE_IN: AtomicU32 = AtomicU32::new(0);
    let pid = std::process::id();
    if DONE_IN.swap(pid, Relaxed) != pid {
        record();
    }
}

/// Records what the trace does not have yet.
pub(super) fn record() {
    if !events::is_json() {
        return;
    }
    let (maps, at_start) = (
        read_text("/proc/self/maps"),
        read_text("/proc/self/environ"),
    );
    let at_start: Vec<_> = at_start
        .split('\0')
        .flat_map(|it| it.split_once('='))
        .collect();
    let libc = files(&maps).find(|path| is_libc(path));

    let mut facts = variables(&at_start);
    let system = libc.map(Path::new).and_then(Path::parent);
    let others = files(&maps).filter(|it| it.contains(".so") && Path::new(it).parent() != system);
    facts.extend(others.map(|path| Fact::Loaded(path.into())));
    facts.dedup();

    let pid = std::process::id();
    let is_first = RECORDED.with(|(recorded_pid, recorded)| {
        let is_first = std::mem::replace(recorded_pid, pid) != pid;
        recorded.retain(|_| !is_first);
        facts.retain(|fact| !recorded.contains(fact));
        recorded.extend_from_slice(&facts);
        is_first
    });
    if is_first {
        let text = |path: PathBuf| path.display().to_string();
        let [path, folder] = [env::current_exe(), env::current_dir()].map(|it| it.ok().map(text));
        events::process(path.as_deref(), folder.as_deref(), loader(&maps), libc);
    }
    for fact in facts {
        match fact {
            Fact::Loaded(path) => events::loaded(&path),
            Fact::Variable(name, value) => {
                let is_own = !at_start.contains(&(&name, &value));
                let mut rest = value.as_str();
                loop {
                    let end = rest.char_indices().nth(CHUNK).map_or(rest.len(), |it| it.0);
                    events::variable(&name, &rest[..end], rest.len() < value.len(), is_own);
                    rest = &rest[end..];
                    if rest.is_empty() {
                        break;
                    }
                }
            }
        }
    }
}

fn variables(at_start: &[(&str, &str)]) -> Vec<Fact> {
    let mut variables = with_stable_environment(environment::variables);
    // ld.so read `LD_*` at `exec`, so take those from `/proc/self/environ`, unless `setproctitle` has overwritten it.
    if at_start.iter().any(|it| it.0 == settings::TRACE) {
        let is_for_loader = |name| matches!(name, environment::LIBRARY_PATH | environment::PRELOAD);
        variables.retain(|it| !it.0.starts_with("LD_"));
        let for_loader = at_start.iter().filter(|it| is_for_loader(it.0));
        variables.extend(for_loader.map(|&(name, value)| (name.into(), value.into())));
    }
    variables.retain(|it| !it.0.starts_with(settings::TRACE));
    let fact = |(name, value)| Fact::Variable(name, value);
    variables.into_iter().map(fact).collect()
}

/// The file of each line of `/proc/self/maps` that has one.
fn files(maps: &str) -> impl Iterator<Item = &str> {
    maps.lines().filter_map(|line| line.get(line.find('/')?..))
}

fn is_libc(path: &str) -> bool {
    path.ends_with("/libc.so.6") || path.contains("/libc-2.")
}

/// `None` if the loader was itself run as the program.
fn loader(maps: &str) -> Option<&str> {
    // SAFETY: `getauxval` only reads the auxiliary vector.
    let start = format!("{:08x}-", unsafe { libc::getauxval(libc::AT_BASE) });
    files(maps.lines().find(|line| line.starts_with(&start))?).next()
}
