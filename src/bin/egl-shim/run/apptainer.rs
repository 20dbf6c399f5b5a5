//! Carries the shim into a container that the program starts with Apptainer or Singularity.
//!
//! Both pass `LD_PRELOAD` in without binding the library, and with `--cleanenv` pass no variable at all. But they take
//! bind mounts from `APPTAINER_BIND`, and set `NAME` inside for each `APPTAINERENV_NAME`.

use std::env;
use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use common::environment::PRELOAD;
use common::{scheduler, settings};
use itertools::Itertools;
use serde::Serialize;

/// The prefix of the container engine's variables, if this word is the engine's command.
fn prefix(word: &str) -> Option<&'static str> {
    match Path::new(word).file_name()?.to_str()? {
        "apptainer" => Some("APPTAINER"),
        "singularity" => Some("SINGULARITY"),
        _ => None,
    }
}

/// The engine that a command line runs. It may come after a launcher, or in the script of `sh -c`.
fn engine(line: &[OsString]) -> Option<&'static str> {
    let words = words(line);
    let is_subcommand = |word: &str| matches!(word, "exec" | "run" | "shell" | "test" | "instance");
    // Only options come between the engine and its subcommand.
    let mut pairs = words
        .iter()
        .filter(|it| !it.is_empty() && !it.starts_with('-'))
        .tuple_windows();
    pairs.find_map(|(word, next)| prefix(word).filter(|_| is_subcommand(next)))
}

fn words(line: &[OsString]) -> Vec<String> {
    let line = line.join(" ".as_ref()).display().to_string();
    let ends_word = |it: char| it.is_whitespace() || ";&|(".contains(it);
    line.split(ends_word).map(String::from).collect()
}

/// How a command line starts Apptainer.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Apptainer {
    /// With `--nv` or `--nvccli`, which bring the host's NVIDIA libraries in.
    WithNv,
    WithoutNv,
}

pub fn started_by(line: &[OsString]) -> Option<Apptainer> {
    let has_nv = env::var_os(format!("{}_NV", engine(line)?)).is_some()
        || words(line)
            .iter()
            .any(|word| word == "--nv" || word == "--nvccli");
    Some(if has_nv {
        Apptainer::WithNv
    } else {
        Apptainer::WithoutNv
    })
}

/// Adds to the variables of the `command` that runs this line. `trace_folder` is bound too.
pub fn carry_shim(
    command: &mut Command,
    line: &[OsString],
    trace_folder: Option<&Path>,
) -> Result<()> {
    let Some(engine) = engine(line) else {
        return Ok(());
    };
    let library = crate::library::path()?.into_os_string();
    let value = |name: &str| match command.get_envs().find(|it| it.0 == name) {
        Some((_, value)) => value.map(OsString::from),
        None => env::var_os(name),
    };

    let inside = |name: &str| format!("{engine}ENV_{name}");
    let own = settings::ALL
        .into_iter()
        .chain([settings::EXPECT, settings::EXPECT_FILE]);
    let mut added = Vec::from_iter(own.map(|name| (inside(name), value(name))));
    // Only if the engine is the program itself: a launcher such as srun gives each task its own scheduler variables.
    if value(settings::DEVICE).is_some() && line[0].to_str().and_then(prefix).is_some() {
        added.extend(scheduler::VARIABLES.map(|(name, _)| (inside(name), value(name))));
        // `USER_PATH` tells the shim inside that the host's variables have come through.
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

    // Apptainer reads `SINGULARITY_BIND` if `APPTAINER_BIND` is not set.
    let names = ["APPTAINER_BIND", "SINGULARITY_BIND"];
    let mut binds = Vec::from_iter(
        names
            .iter()
            .filter_map(env::var_os)
            .find(|it| !it.is_empty()),
    );
    binds.push([&*library, &library, "ro".as_ref()].join(":".as_ref()));
    binds.extend(trace_folder.map(OsString::from));
    added.extend(names.map(|name| (name.into(), Some(binds.join(",".as_ref())))));
    command.envs(
        added
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    Ok(())
}
