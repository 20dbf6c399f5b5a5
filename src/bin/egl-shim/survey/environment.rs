//! The variables, working folder and libraries that decide which driver a process gets. A child can be given the same.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use common::environment::{self, LIBRARY_PATH, PRELOAD};
use common::scheduler::{self, Role};
use common::settings;
use serde::Serialize;

use super::change::Step;
use crate::{library, lossy};

/// A library that is loaded in place of the system's.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Shadow {
    pub path: String,
    pub hidden: String,
}

/// What a program brings along, whatever its variables are.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Bundle {
    /// Its ld.so (`PT_INTERP`), if that is not the system's.
    pub loader: Option<String>,
    /// Its libc, if it has its own ld.so and the libc is not the system's either.
    pub libc: Option<String>,
    /// Its executable's `DT_RPATH`, which ld.so searches for a driver's libraries too, unlike `DT_RUNPATH`.
    pub rpath: Vec<String>,
    /// Shadowing libraries that it had loaded by other means. ld.so reuses them for a driver that needs their sonames.
    pub loaded: Vec<Shadow>,
    /// A libEGL that it opened by its path, or under another soname.
    pub libegl: Option<String>,
}

impl Bundle {
    pub fn loader_and_libc(&self) -> impl Iterator<Item = &str> {
        self.loader.iter().chain(&self.libc).map(String::as_str)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Environment {
    pub variables: BTreeMap<String, String>,
    pub folder: Option<String>,
    pub bundle: Bundle,
}

impl Environment {
    /// This process's variables that bear on EGL.
    pub fn own() -> Self {
        Self {
            variables: environment::variables().into_iter().collect(),
            ..Self::default()
        }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.variables.get(name).map(String::as_str)
    }

    /// To the shim and to Mesa an empty value is none, but libglvnd takes it for an empty list.
    pub fn variable(&self, name: &str) -> Option<&str> {
        let value = self.get(name)?;
        (!value.trim().is_empty() || name.starts_with("__EGL_")).then_some(value)
    }

    /// An empty list of GPUs is an allocation too.
    pub fn has_allocation(&self) -> bool {
        scheduler::names(&[Role::Gpus]).any(|name| self.get(name).is_some())
    }

    /// The entries of `LD_PRELOAD` or `LD_LIBRARY_PATH`, split as ld.so splits them.
    pub fn list(&self, name: &str) -> impl Iterator<Item = &str> {
        let separators = if name == PRELOAD {
            [':', ' ']
        } else {
            [':', ';']
        };
        let entries = self.get(name).unwrap_or_default().split(separators);
        entries.filter(|entry| !entry.is_empty())
    }

    /// What is preloaded besides the shim.
    pub fn preloads(&self) -> impl Iterator<Item = &str> {
        self.list(PRELOAD)
            .filter(|entry| !Path::new(entry).ends_with(library::NAME))
    }

    /// The folders of `DT_RPATH` and `LD_LIBRARY_PATH`, which ld.so searches before ld.so.cache.
    pub fn folders(&self) -> impl Iterator<Item = &str> {
        self.bundle
            .rpath
            .iter()
            .map(String::as_str)
            .chain(self.list(LIBRARY_PATH))
    }

    fn put(&mut self, name: &str, value: Option<String>) {
        match value {
            Some(value) => self.variables.insert(name.into(), value),
            None => self.variables.remove(name),
        };
    }

    pub fn changed(&self, steps: &[Step]) -> Self {
        let mut changed = self.clone();
        for step in steps {
            changed.put(
                step.variable(),
                step.applied_to(changed.get(step.variable())),
            );
        }
        changed
    }

    /// What this process would have had if its launcher had been given `new` in place of `given`. A launcher is
    /// taken to pass on what it left alone, to add again what it added to a list, and to overrule the rest.
    pub fn relaunched(&self, given: &Self, new: &Self) -> Self {
        let mut changed = self.clone();
        for name in given.variables.keys().chain(new.variables.keys()) {
            let is_list = name == LIBRARY_PATH || name == PRELOAD;
            match (self.get(name), given.get(name), new.get(name)) {
                (had, old, new) if had == old => changed.put(name, new.map(String::from)),
                (Some(had), Some(old), new) if is_list => {
                    let [had, old, new] =
                        [had, old, new.unwrap_or_default()].map(|it| format!(":{it}:"));
                    changed.put(
                        name,
                        Some(had.replacen(&old, &new, 1).trim_matches(':').into()),
                    );
                }
                _ => {}
            }
        }
        changed
    }

    /// Gives a command these variables, in place of this process's that bear on EGL.
    pub fn pass_variables(&self, command: &mut Command) {
        let own = Self::own();
        for name in own.variables.keys().filter(|name| self.get(name).is_none()) {
            command.env_remove(name);
        }
        for (name, value) in &self.variables {
            if own.get(name) != Some(value) {
                command.env(name, lossy::value(value));
            }
        }
    }

    /// Turns the bundle into `LD_LIBRARY_PATH`, `LD_PRELOAD` and `EGL_SHIM_VENDOR`, so that a child gets its libraries.
    fn unbundled(&self, shim: &str) -> Self {
        let bundle = &self.bundle;
        let mut steps: Vec<Step> = bundle
            .rpath
            .iter()
            .rev()
            .cloned()
            .map(Step::Search)
            .collect();
        if self.preloads().count() == self.list(PRELOAD).count() {
            steps.push(Step::set(PRELOAD, shim));
            steps.extend(self.preloads().map(|entry| Step::Preload(entry.into())));
        }
        let is_displaced = |shadow: &Shadow| self.preloads().any(|entry| entry == shadow.hidden);
        let loaded = bundle.loaded.iter().filter(|shadow| !is_displaced(shadow));
        steps.extend(loaded.map(|shadow| Step::Preload(shadow.path.clone())));
        if let (Some(libegl), None) = (&bundle.libegl, self.get(settings::VENDOR)) {
            steps.push(Step::set(settings::VENDOR, libegl));
        }
        let mut plain = self.changed(&steps);
        if let Some((folder, _)) = bundle.libc.as_ref().and_then(|libc| libc.rsplit_once('/')) {
            let folders: Vec<&str> = plain.list(LIBRARY_PATH).chain([folder]).collect();
            plain.put(LIBRARY_PATH, Some(folders.join(":")));
        }
        plain
    }

    /// A command that runs `executable` in this environment, with the shim preloaded.
    pub fn command(&self, executable: &Path, shim: &str) -> Command {
        let (mut command, mut plain) = (Command::new(executable), self.unbundled(shim));
        if let Some(loader) = &self.bundle.loader {
            command = Command::new(lossy::path(loader));
            command.arg(executable);
            // Rust's unwinder needs libgcc_s, and the program's own ld.so may not search the system's folders.
            let unwinder = library::search::in_system("libgcc_s.so.1".as_ref());
            let preload = unwinder.map(|it| Step::Preload(it.path.display().to_string()));
            plain = plain.changed(preload.as_slice());
        }
        plain.pass_variables(&mut command);
        if let Some(folder) = self
            .folder
            .as_ref()
            .map(lossy::path)
            .filter(|it| it.is_dir())
        {
            command.current_dir(folder);
        }
        command
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_reaches_the_process_unless_its_launcher_overrules_it() {
        // The variable; what the launcher was given, what the process had, the new value, and what it would have.
        let cases = [
            ("DRI_PRIME", [Some("1"), Some("1"), None, None]),
            ("DRI_PRIME", [None, None, Some("1"), Some("1")]),
            ("DRI_PRIME", [None, Some("1"), Some("0"), Some("1")]),
            ("DRI_PRIME", [Some("1"), None, Some("0"), None]),
            ("DRI_PRIME", [Some("1"), Some("11"), Some("0"), Some("11")]),
            (
                LIBRARY_PATH,
                [
                    Some("/a"),
                    Some("/app:/a"),
                    Some("/b:/a"),
                    Some("/app:/b:/a"),
                ],
            ),
            (
                LIBRARY_PATH,
                [Some("/a"), Some("/app"), Some("/b:/a"), Some("/app")],
            ),
            (LIBRARY_PATH, [None, Some("/app"), Some("/b"), Some("/app")]),
        ];
        for (name, values) in cases {
            let [given, had, new, expected] = values.map(|value| {
                let mut environment = Environment::default();
                environment.put(name, value.map(String::from));
                environment
            });
            assert_eq!(had.relaunched(&given, &new), expected, "{values:?}");
        }
    }
}
