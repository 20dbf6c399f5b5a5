//! `egl-shim run`

use std::env;
use std::ffi::OsString;
use std::io::ErrorKind;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};

use crate::arguments::Run;
use crate::output::complain;
use crate::{library, program, system, variables};

pub fn run(options: &Run) -> Result<ExitCode> {
    let name = Path::new(&options.program[0]);
    let mut command = Command::new(name);
    command
        .args(&options.program[1..])
        .env("LD_PRELOAD", library::preload()?)
        .envs(settings(options)?);
    system::pass_on_sigpipe(&mut command);
    if variables::is_disabled() {
        complain("warning: EGL_SHIM_DISABLE is set, so the shim will do nothing");
    } else if options.select.is_some()
        && options.device.is_none()
        && variables::word("EGL_SHIM_DEVICE").is_none()
    {
        complain("warning: --select does nothing without --device");
    }

    if let Some(path) = program::locate(name.as_os_str()) {
        if let Some(obstacle) = program::obstacle(&path) {
            complain(&format!("warning: {} {obstacle}", name.display()));
        }
        // GCC's AddressSanitizer is a shared library that refuses to start unless it is loaded first.
        if program::has_dynamic_name(&path, "libasan.so") {
            let mut asan = OsString::from("verify_asan_link_order=0:");
            asan.push(env::var_os("ASAN_OPTIONS").unwrap_or_default());
            command.env("ASAN_OPTIONS", asan);
        }
    }

    let error = command.exec();
    let is_level = options.trace.is_some()
        && variables::LEVELS
            .iter()
            .any(|level| name == Path::new(level));
    let hint = if is_level {
        format!("; did you mean --trace={}?", name.display())
    } else {
        String::new()
    };
    complain(&format!("cannot run {}: {error}{hint}", name.display()));
    Ok(ExitCode::from(if error.kind() == ErrorKind::NotFound {
        127
    } else {
        126
    }))
}

/// A flag overrides its variable. A variable with no flag is passed on as it is.
fn settings(options: &Run) -> Result<Vec<(&'static str, OsString)>> {
    let file = options.trace_file.as_deref();
    let implied = |name: &str, value: &str, applies: bool| {
        (applies && !variables::is_valid(name)).then(|| value.to_string())
    };
    let is_json = file
        .and_then(Path::extension)
        .is_some_and(|it| it.eq_ignore_ascii_case("json") || it.eq_ignore_ascii_case("jsonl"));
    let level = options.trace.clone().or(implied(
        "EGL_SHIM_TRACE",
        "devices",
        file.is_some() || options.trace_format.is_some(),
    ));
    let format = options
        .trace_format
        .clone()
        .or(implied("EGL_SHIM_TRACE_FORMAT", "json", is_json));
    // An empty value means standard error.
    let file = file
        .map(|file| {
            if file == Path::new("-") {
                Ok("".into())
            } else {
                std::path::absolute(file)
            }
        })
        .transpose()
        .context("--trace-file")?;

    let all = [
        ("EGL_SHIM_DEVICE", options.device.clone()),
        (
            "EGL_SHIM_SELECT",
            options.select.clone().map(OsString::from),
        ),
        ("EGL_SHIM_TRACE", level.map(OsString::from)),
        ("EGL_SHIM_TRACE_FORMAT", format.map(OsString::from)),
        ("EGL_SHIM_TRACE_FILE", file.map(OsString::from)),
        (
            "EGL_SHIM_VENDOR",
            options
                .vendor
                .as_deref()
                .map(library::vendor)
                .map(OsString::from),
        ),
    ];
    Ok(all
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
        .collect())
}
