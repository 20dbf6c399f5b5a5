//! The library that a program did not find. No hook sees `dlopen` fail, so this goes by the program's words.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::{libraries, text};
use crate::doctor::facts::{DEVELOPMENT_LINKS, MissingLibrary, Program};
use crate::library::{linked::Linked, search};
use crate::run::launch::Launch;
use crate::survey::environment::Environment;

/// `heard` has lines of its standard error, and `given` is what doctor started it with.
pub fn library(
    launch: &Launch<'_>,
    program: &Program,
    given: &Environment,
    heard: &[String],
) -> Option<MissingLibrary> {
    let certain = heard.last().and_then(|line| in_loaders_error(line));
    let name = certain.or_else(|| development_link(launch, program, given, heard))?;
    Some(MissingLibrary {
        name: name.into(),
        is_certain: certain.is_some(),
        folders: libraries::folders_with(name),
    })
}

/// The name in a `dlerror` text that the program printed: "…: libGLESv2.so.2: cannot open shared object file…".
fn in_loaders_error(line: &str) -> Option<&str> {
    let (before, _) = line.split_once(": cannot open shared object file")?;
    let name = before.rsplit([' ', '\'', '"']).next()?;
    name.starts_with("lib").then_some(name)
}

/// A missing unversioned link, such as `libEGL.so`, that the program names with no soname to fall back on.
/// A program may give up in silence, so its command line and the files named there are searched too.
fn development_link(
    launch: &Launch<'_>,
    program: &Program,
    given: &Environment,
    heard: &[String],
) -> Option<&'static str> {
    let process = program.worst_off();
    let executable = process
        .map(|it| Path::new(&it.executable))
        .or(launch.executable.as_deref());
    let linked = executable.and_then(|it| Linked::read(&it.canonicalize().ok()?).ok());
    let is_found = |name: &str| {
        let mut folders = process.map_or(given, |it| &it.environment).folders();
        (name == "libEGL.so" && program.has_used_egl())
            || folders.any(|it| Path::new(it).join(name).exists())
            || search::find(name.as_ref(), linked.as_ref()).is_some()
    };
    let mut code = vec![text(launch.line.join(" ".as_ref()))];
    let files = launch.line.iter().map(Path::new).chain(executable);
    for file in files.filter(|it| it.is_file()).flat_map(File::open) {
        let mut start = Vec::new();
        let _ = file.take(16 << 20).read_to_end(&mut start);
        code.push(String::from_utf8_lossy(&start).into());
    }
    let is_named = |name: &str| {
        // In code it must end a string literal, so that a comment does not count.
        let literals = ['"', '\'', '\0'].map(|end| format!("{name}{end}"));
        let in_code = code
            .iter()
            .filter(|it| literals.iter().any(|literal| it.contains(literal)));
        let mut texts = heard.iter().filter(|it| it.contains(name)).chain(in_code);
        texts.any(|it| !it.contains(&format!("{name}.")))
    };
    let mut names = DEVELOPMENT_LINKS.into_iter().map(|(name, _)| name);
    names.find(|name| !is_found(name) && is_named(name))
}
