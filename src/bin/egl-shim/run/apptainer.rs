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
    let ends_word = |it: char| it.is_whitespace() || ";&|(".contains(it);
    let Some(engine) = words.flat_map(|it| it.split(ends_word)).find_map(prefix) else {
        return Vec::new();
    };
    let value = |name: &str| match variables.iter().find(|it| it.0 == name) {
        Some((_, value)) => Some(value.clone()),
        None => env::var_os(name),
    };

    let inside = |name: &str| format!("{engine}ENV_{name}");
    let own = settings::ALL
        .into_iter()
        .chain([settings::EXPECT, settings::EXPECT_FILE]);
    let mut added = Vec::from_iter(own.map(|name| (inside(name), value(name))));
    // A launcher such as srun would give each task other values than these.
    if value(settings::DEVICE).is_some() && line[0].to_str().and_then(prefix).is_some() {
        added.extend(scheduler::VARIABLES.map(|(name, _)| (inside(name), value(name))));
        // By this the library knows that the host's variables have come through.
        added.push((inside("USER_PATH"), value("PATH")));
    }
    added.retain(|(name, _)| env::var_os(name).is_none());

    let preloads = [value(PRELOAD), env::var_os(inside(PRELOAD))]
        .into_iter()
        .flatten();
    added.push((
        inside(PRELOAD),
        Some(Vec::from_iter(preloads).join(":".as_ref())),
    ));

    // Apptainer reads the second if the first is not set.
    let names = ["APPTAINER_BIND", "SINGULARITY_BIND"];
    let mut binds = Vec::from_iter(
        names
            .iter()
            .filter_map(env::var_os)
            .find(|it| !it.is_empty()),
    );
    binds.push(
        [library, library, "ro".as_ref()]
            .map(Path::as_os_str)
            .join(":".as_ref()),
    );
    let trace = value(settings::EXPECT_FILE);
    binds.extend(trace.and_then(|file| Some(Path::new(&file).parent()?.into())));
    added.extend(names.map(|name| (name.into(), Some(binds.join(",".as_ref())))));
    added
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
        .collect()
}
