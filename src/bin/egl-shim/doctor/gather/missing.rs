//! The library that a program did not find. No hook sees `dlopen` fail, so this goes by the program's words.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::{libraries, text};
use crate::doctor::facts::{DEVELOPMENT_LINKS, MissingLibrary};
use crate::library::{linked::Linked, search};
use crate::run::launch::Launch;
use crate::survey::environment::Environment;

/// `heard` has lines of its standard error.
pub fn library(
    launch: &Launch<'_>,
    environment: &Environment,
    heard: &[String],
) -> Option<MissingLibrary> {
    let name = heard.last().and_then(|line| in_loaders_error(line));
    let name = name.or_else(|| link(launch, environment, heard))?;
    Some(MissingLibrary {
        name: name.into(),
        folders: libraries::folders_with(name),
    })
}

/// Programs pass it on: "…: libGLESv2.so.2: cannot open shared object file…".
fn in_loaders_error(line: &str) -> Option<&str> {
    let (before, _) = line.split_once(": cannot open shared object file")?;
    let name = before.rsplit([' ', '\'', '"']).next()?;
    name.starts_with("lib").then_some(name)
}

/// A link that the loader would not find, and that the program names without the versioned name to fall back on.
/// It may give up in silence, so its command line and the files on that are searched too.
fn link(launch: &Launch<'_>, environment: &Environment, heard: &[String]) -> Option<&'static str> {
    let executable = launch.executable.as_deref();
    let linked = executable.and_then(|it| Linked::read(&it.canonicalize().ok()?).ok());
    let is_found = |name: &str| {
        let mut folders = environment.folders().map(Path::new);
        folders.any(|it| it.join(name).exists())
            || search::find(name.as_ref(), linked.as_ref()).is_some()
    };
    let mut texts = [heard, &[text(launch.line.join(" ".as_ref()))]].concat();
    let files = launch.line.iter().map(Path::new).chain(executable);
    for file in files.filter(|it| it.is_file()).flat_map(File::open) {
        let mut start = Vec::new();
        let _ = file.take(16 << 20).read_to_end(&mut start);
        texts.push(String::from_utf8_lossy(&start).into());
    }
    let has = |text: &str, name: &str| text.contains(name) && !text.contains(&format!("{name}."));
    let mut names = DEVELOPMENT_LINKS.into_iter().map(|(name, _)| name);
    names.find(|name| !is_found(name) && texts.iter().any(|it| has(it, name)))
}
