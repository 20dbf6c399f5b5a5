//! Carries the shim into a container that the program starts with Apptainer or Singularity.
//!
//! Those pass `LD_PRELOAD` in without its file, and with `--cleanenv` no variable at all. But they take
//! binds from `APPTAINER_BIND`, and set `NAME` inside for each `APPTAINERENV_NAME`.

use std::env;
use std::ffi::OsString;
use std::path::Path;

use common::environment::PRELOAD;
use common::{scheduler, settings};

use super::Variable;

/// The start of the variables of the engine that this word runs, if it runs one.
fn prefix(word: &str) -> Option<&'static str> {
    match Path::new(word).file_name()?.to_str()? {
        "apptainer" => Some("APPTAINER"),
        "singularity" => Some("SINGULARITY"),
        _ => None,
    }
}

/// What to add to the `variables` that this command line gets.
pub fn variables(
    line: &[OsString],
    variables: &[Variable],
    library: &Path,
) -> Vec<(String, OsString)> {
    // It may come after a launcher, or in the script of `sh -c`.
    let words = line.iter().filter_map(|it| it.to_str());
    let Some(engine) = words.flat_map(str::split_whitespace).find_map(prefix) else {
        return Vec::new();
    };
    let value = |name: &str| match variables.iter().find(|it| it.0 == name) {
        Some((_, value)) => Some(value.clone()),
        None => env::var_os(name),
    };

    let mut names = [&settings::ALL[..], &[PRELOAD]].concat();
    // A launcher such as srun would give each task other values than these.
    if value(settings::DEVICE).is_some() && line[0].to_str().and_then(prefix).is_some() {
        names.extend(scheduler::VARIABLES.map(|(name, _)| name));
    }
    let inside = |name: &str| Some((format!("{engine}ENV_{name}"), value(name)?));
    let mut added: Vec<_> = names.into_iter().filter_map(inside).collect();
    added.retain(|(name, _)| env::var_os(name).is_none());

    let name = format!("{engine}_BIND");
    let mut binds = Vec::from_iter(env::var_os(&name).filter(|it| !it.is_empty()));
    binds.push(format!("{0}:{0}:ro", library.display()).into());
    added.push((name, binds.join(",".as_ref())));
    added
}
