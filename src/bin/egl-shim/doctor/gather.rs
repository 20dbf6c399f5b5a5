//! Looks at the machine. Nothing here decides what is wrong with it.

mod bundle;
mod culprit;
mod hardware;
mod libraries;
mod missing;
mod nvidia;
mod story;
mod watch;

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use common::drm::{Machine, names};
use common::environment::CONTAINER;
use common::selector::{Item, parse_list};
use common::settings::{self, Settings};
use itertools::Itertools;

use super::Options;
use super::facts::{Container, Facts, Process, Program};
use super::trials::Trials;
use crate::child::Task;
use crate::lossy::{self, file_name, is_same, text};
use crate::run::launch::Launch;
use crate::survey::change::Step;
use crate::survey::environment::Environment;
use crate::survey::{Device, EVERY_DEVICE, Listing, Survey, conda_rpath, process::is_debug_line};
use crate::verdict::Given;
use crate::{library, system};

/// `flags` are the steps that doctor's own flags stand for.
pub fn facts<'a>(
    survey: &Survey<'a>,
    options: &Options,
    flags: &[Step],
) -> Result<(Facts, Trials<'a>)> {
    let mut own = survey.within(&survey.environment.changed(flags));
    // An environment with no libEGL of its own may still have a libstdc++ that is too old for the driver.
    own.environment.bundle.rpath = Vec::from_iter(conda_rpath(&own.environment));
    let (mut given, mut program) = (own.environment.clone(), None);
    if !options.program.is_empty() {
        let launch = Launch::new(&options.program, &options.flags)?;
        let mut steps = [flags, &[Step::unset(settings::DISABLE)]].concat();
        for (name, value) in launch.loader_variables()? {
            steps.push(Step::set(name, text(value)));
        }
        given = Environment::own().changed(&steps);
        program = Some(complete(
            watch::run(&launch, options, &given)?,
            &given,
            &own,
        )?);
    }

    // From here on, every question is asked in the environment of the program's process, if a child can run there.
    let (mut survey, mut is_reproduced) = (own.clone(), program.is_none());
    let on_this_machine = program.as_ref().filter(|it| it.apptainer.is_none());
    if let Some(process) = on_this_machine.and_then(Program::worst_off) {
        let (within, libraries) = (own.within(&process.environment), Vec::new());
        if within.ask(Task::Load { libraries }, &[])?.has_answered {
            (survey, is_reproduced) = (within, true);
        }
    }
    let environment = survey.environment.clone();
    if !is_reproduced {
        given = environment.clone();
    }
    let mut trials = Trials::new(
        own,
        given.clone(),
        program.as_ref().filter(|_| is_reproduced),
    );
    let (listing, mut unmet) = list(&survey)?;
    if let Some(program) = &program {
        // A launcher sets the rank and the GPU lists only for its workers, so such a selector may fail in doctor alone.
        let selectors = parse_list(environment.get(settings::DEVICE).unwrap_or_default());
        let is_launchers = selectors.is_ok_and(|items| items.iter().any(Item::depends_on_launcher));
        unmet = program.unmet.clone().or(unmet.filter(|_| !is_launchers));
        unmet.take_if(|_| program.has_succeeded() && program.has_rendered());
    }
    let replays = trials.replay(Environment::clone)?;
    let is_drivers_doing = listing.outcome.is_drivers_doing;
    let said = [&listing.said[..], &trials.said].concat();

    let (settings, machine) = (Settings::read(), Machine::read());
    let nvidia = nvidia::read(&survey)?;
    let accelerator = machine.hardware.iter().find(|it| it.is_compute_only());
    let mut facts = Facts {
        shim: text(library::path()?),
        system: hardware::system(),
        misspelt: settings.misspelt,
        is_disabled: settings.disabled,
        is_preloaded: system::has_shim(),
        container: container(&environment),
        libraries: libraries::read(&survey, &machine, &listing, &said)?,
        gpus: hardware::gpus(&machine, &nvidia),
        gpus_without_nodes: hardware::gpus_without_nodes(&machine),
        accelerator: accelerator.map(names::model),
        disabled_gpu: hardware::disabled_in_device_tree(),
        nvidia,
        unmet,
        drivers: listing.strings,
        devices: listing.devices,
        listing_error: listing.outcome.answer.error,
        casualties: listing.casualties,
        said: warnings(&said),
        is_reproduced: is_reproduced && trials.match_the_program(&replays),
        replays,
        culprit: None,
        given,
        environment,
        program,
    };
    facts.devices.sort_by_key(|device| device.index);
    if facts.is_reproduced && facts.is_machine_at_issue() && facts.falls_short() {
        facts.culprit = culprit::find(&facts, &mut trials)?;
    }
    if !is_drivers_doing && facts.culprit.is_none() {
        bail!(facts.listing_error.unwrap_or_default());
    }
    Ok((facts, trials))
}

/// Tries the selected devices, and more only if none is a GPU that works. Other jobs' GPUs are never tried.
/// Also returns the shim's message, if the selector matches nothing.
fn list(survey: &Survey<'_>) -> Result<(Listing, Option<String>)> {
    let Some(selectors) = survey.environment.variable(settings::DEVICE) else {
        return Ok((survey.list(EVERY_DEVICE)?, None));
    };
    let mut listing = survey.list(selectors)?;
    let unmet = listing.outcome.unmet().map(String::from);
    if !listing.devices.iter().any(Device::is_working_gpu) {
        let more: &[&str] = match survey.environment.has_allocation() {
            true => &["job", "software"],
            false => &[EVERY_DEVICE],
        };
        for selectors in more {
            listing.complete_from(survey.list(selectors)?);
        }
    }
    Ok((listing, unmet))
}

/// Adds what the trace lacks: each process's bundle, CUDA's view of its allocation, and folders that are gone.
fn complete(mut program: Program, given: &Environment, own: &Survey<'_>) -> Result<Program> {
    for process in &mut program.processes {
        // A container's paths mean nothing here.
        if program.apptainer.is_none() {
            process.environment.bundle = bundle::of(process);
        }
        ask_cuda(own, process)?;
    }
    if let Some(process) = program.worst_off() {
        program.gone = gone(process, given);
    }
    Ok(program)
}

/// Where only CUDA knows whether a GPU was the process's, has a child select `job` under its variables.
fn ask_cuda(survey: &Survey<'_>, process: &mut Process) -> Result<()> {
    let uses = process.uses.iter_mut();
    let unknown = Vec::from_iter(uses.filter(|it| it.used.given == Given::Allocation(None)));
    if unknown.is_empty() {
        return Ok(());
    }
    let outcome = survey
        .within(&process.environment)
        .list_selected("job", &[])?;
    let given = Vec::from_iter(outcome.selected().map(|it| &it.hash));
    // If `job` matched nothing, CUDA may not be installed, so the answer stays unknown.
    for it in unknown.into_iter().filter(|_| !given.is_empty()) {
        it.used.given = Given::Allocation(Some(given.contains(&&it.hash)));
    }
    Ok(())
}

/// The folders that a process had its files from, or that its launcher added, and that are not there now.
fn gone(process: &Process, given: &Environment) -> Vec<String> {
    let files = process.loaded.iter().chain([&process.executable]);
    let is_added = |folder: &&str| !given.folders().contains(folder);
    let added = process
        .environment
        .folders()
        .filter(is_added)
        .map(Path::new);
    let folders = files.filter_map(|it| Path::new(it).parent()).chain(added);
    let gone = folders.filter(|it| it.is_absolute() && !lossy::path(it).exists());
    gone.map(text).sorted().dedup().take(3).collect()
}

/// The first few lines of the drivers' standard error, without those of `EGL_LOG_LEVEL=debug` and the shim's own.
fn warnings(said: &[String]) -> Vec<String> {
    let is_unasked = |line: &&String| !is_debug_line(line) && !line.starts_with("egl-shim: ");
    let lines = said
        .iter()
        .filter(is_unasked)
        .map(|it| format!("{it:.300}"));
    lines.unique().take(8).collect()
}

/// Recognises a container engine by its marker files and variables.
fn container(environment: &Environment) -> Option<Container> {
    let has_file = |file| Path::new(file).is_file();
    let is_set = |name| env::var_os(name).is_some();
    // NVIDIA's toolkit puts the first two in the CDI specifications that it writes.
    let has_cdi = environment.get("NVIDIA_VISIBLE_DEVICES") == Some("void")
        || is_set("NVIDIA_CTK_LIBCUDA_DIR")
        || env::var_os("container").is_some_and(|engine| engine == "podman");
    if has_file("/.flatpak-info") || is_set("FLATPAK_ID") {
        Some(Container::Flatpak)
    } else if is_set("APPTAINER_CONTAINER") || is_set(CONTAINER) {
        Some(Container::Apptainer(nvidia::apptainer_flag()))
    } else if has_cdi {
        Some(Container::Cdi)
    } else if has_file("/.dockerenv")
        || has_file("/run/.containerenv")
        || is_set("KUBERNETES_SERVICE_HOST")
    {
        Some(Container::Docker)
    } else {
        None
    }
}

/// The paths that fit a shell pattern, in order.
fn matching(pattern: &str) -> impl Iterator<Item = PathBuf> + use<> {
    glob::glob(pattern).into_iter().flatten().flatten()
}
