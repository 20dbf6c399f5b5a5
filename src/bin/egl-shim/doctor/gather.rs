//! Looks at the machine. Nothing here decides what is wrong with it.

mod bundle;
mod culprit;
mod hardware;
mod libraries;
mod nvidia;
mod story;
mod watch;

use std::collections::BTreeSet;
use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use common::drm::{Machine, names};
use common::environment::{LIBRARY_PATH, PRELOAD};
use common::settings::{self, Settings};

use super::Options;
use super::facts::{Container, Facts, Process, Program};
use super::trials::Trials;
use crate::child::Task;
use crate::library::drop_in::DropIn;
use crate::survey::change::Step;
use crate::survey::setting::Setting;
use crate::survey::{Device, EVERY_DEVICE, Listing, Survey, conda_rpath, process};
use crate::verdict::Given;
use crate::{library, lossy, program, system};

/// `flags` are the steps that doctor's own flags stand for.
pub fn facts<'a>(
    survey: &Survey<'a>,
    options: &Options,
    flags: &[Step],
) -> Result<(Facts, Trials<'a>)> {
    let mut own = survey.within(&survey.setting.changed(flags));
    // An environment with no libEGL of its own may still have a libstdc++ that is too old for the driver.
    own.setting.bundle.rpath = Vec::from_iter(conda_rpath(&own.setting));
    let (mut given, mut program) = (own.setting.clone(), None);
    if !options.program.is_empty() {
        given = for_the_program(options, flags)?;
        program = Some(watched(options, &given, &own)?);
    }

    // From here on, every question is asked in the setting of the program's process, if a child can run there.
    let (mut survey, mut is_reproduced) = (own.clone(), program.is_none());
    let on_this_machine = program.as_ref().filter(|it| it.apptainer.is_none());
    if let Some(process) = on_this_machine.and_then(Program::worst_off) {
        let (within, libraries) = (own.within(&process.setting), Vec::new());
        if within.ask(Task::Load { libraries }, &[])?.has_answered {
            (survey, is_reproduced) = (within, true);
        }
    }
    let setting = survey.setting.clone();
    let mut trials = Trials::new(
        own,
        given.clone(),
        program.as_ref().filter(|_| is_reproduced),
    );
    let (listing, mut unmet) = list(&survey)?;
    if let Some(program) = &program {
        // A launcher's own process may lack the rank that it gives its workers.
        let has_worked = program.has_succeeded() && program.has_rendered();
        unmet = program.unmet.clone().filter(|_| !has_worked);
    }
    let replays = trials.replay(Setting::clone)?;
    let has_started = listing.outcome.has_started;
    let said = [&listing.said[..], &trials.said].concat();

    let (settings, machine) = (Settings::read(), Machine::read());
    let nvidia = nvidia::read(&survey)?;
    let misspelt = settings.misspelt.into_iter();
    let accelerator = machine.hardware.iter().find(|it| it.is_compute_only());
    let strings = listing
        .devices
        .iter()
        .map(|it| (it.index, it.strings.clone()));
    let mut facts = Facts {
        shim: text(library::path()?),
        system: hardware::system(),
        misspelt: misspelt
            .map(|it| (it.variable, it.value, it.valid))
            .collect(),
        is_disabled: settings.disabled,
        is_preloaded: system::has_shim(),
        container: container(&setting),
        libraries: libraries::read(&survey, &machine, &listing, &said)?,
        gpus: hardware::gpus(&machine, &nvidia),
        gpus_without_nodes: hardware::gpus_without_nodes(&machine),
        accelerator: accelerator.map(names::model),
        disabled_gpu: hardware::disabled_in_device_tree(),
        nvidia,
        unmet,
        drivers: strings.collect(),
        devices: listing.devices,
        listing_error: listing.outcome.answer.error,
        casualties: listing.casualties,
        said: warnings(&said),
        is_reproduced: is_reproduced && trials.match_the_program(&replays),
        replays,
        culprit: None,
        given: if is_reproduced {
            given
        } else {
            setting.clone()
        },
        setting,
        program,
    };
    facts.devices.sort_by_key(|device| device.index);
    if facts.is_reproduced && facts.is_machine_at_issue() && facts.falls_short() {
        facts.culprit = culprit::find(&facts, &mut trials)?;
    }
    if !has_started && facts.culprit.is_none() {
        bail!(facts.listing_error.unwrap_or_default());
    }
    Ok((facts, trials))
}

/// Tries the selected devices, and more only if none is a GPU that works. Those of other jobs are never tried.
/// It comes with the shim's message, if the selector matches nothing.
fn list(survey: &Survey<'_>) -> Result<(Listing, Option<String>)> {
    let Some(selectors) = survey.setting.variable(settings::DEVICE) else {
        return Ok((survey.list(EVERY_DEVICE)?, None));
    };
    let mut listing = survey.list(selectors)?;
    let unmet = listing
        .outcome
        .named("unmet")
        .next()
        .map(|it| it.reason.clone());
    if !listing.devices.iter().any(Device::is_working_gpu) {
        let is_in_job = survey.setting.has_allocation();
        listing = survey.list(if is_in_job { "job" } else { EVERY_DEVICE })?;
    }
    Ok((listing, unmet))
}

fn watched(options: &Options, given: &Setting, own: &Survey<'_>) -> Result<Program> {
    let mut program = watch::run(options, given)?;
    for process in &mut program.processes {
        // A container's paths mean nothing here.
        if program.apptainer.is_none() {
            process.setting.bundle = bundle::of(process);
        }
        ask_cuda(own, process)?;
    }
    program.gone = Vec::from_iter(
        program
            .worst_off()
            .into_iter()
            .flat_map(|it| gone(it, given)),
    );
    Ok(program)
}

/// Where only CUDA knows whether a GPU was the process's, has a child select `job` under its variables.
fn ask_cuda(survey: &Survey<'_>, process: &mut Process) -> Result<()> {
    let uses = process.uses.iter_mut();
    let unknown = Vec::from_iter(uses.filter(|it| it.used.given == Given::Allocation(None)));
    if unknown.is_empty() {
        return Ok(());
    }
    let outcome = survey.within(&process.setting).list_selected("job", &[])?;
    let given = Vec::from_iter(
        outcome
            .named("selected")
            .filter_map(|it| it.device.as_ref()),
    );
    // With none, CUDA may not be installed.
    for it in unknown.into_iter().filter(|_| !given.is_empty()) {
        it.used.given = Given::Allocation(Some(given.iter().any(|device| device.hash == it.hash)));
    }
    Ok(())
}

/// What `egl-shim run` would give it.
fn for_the_program(options: &Options, flags: &[Step]) -> Result<Setting> {
    let mut steps = vec![
        Step::set(PRELOAD, library::preload()?.to_string_lossy()),
        Step::unset(settings::DISABLE),
    ];
    if options.flags.drop_in {
        let executable =
            program::locate(&options.program[0]).map(|path| program::executable(&path));
        let drop_in = DropIn::write(options.flags.vendor.as_deref(), executable.as_deref())?;
        steps.push(Step::set(
            LIBRARY_PATH,
            drop_in.library_path()?.to_string_lossy(),
        ));
    }
    Ok(Setting::own().changed(flags).changed(&steps))
}

/// The folders that a process had its files from, or that its launcher added, and that are not there now.
fn gone(process: &Process, given: &Setting) -> Vec<String> {
    let files = process.loaded.iter().chain([&process.executable]);
    let added = process
        .setting
        .folders()
        .filter(|it| !given.folders().any(|old| old == *it));
    let folders = files
        .filter_map(|file| Path::new(file).parent())
        .chain(added.map(Path::new));
    let gone: BTreeSet<String> = folders
        .filter(|it| it.is_absolute() && !lossy::path(it).exists())
        .map(text)
        .collect();
    gone.into_iter().take(3).collect()
}

/// The first few things that the drivers said unasked.
fn warnings(said: &[String]) -> Vec<String> {
    let mut warnings = Vec::new();
    for line in said
        .iter()
        .filter(|line| !process::is_debug_line(line) && !line.starts_with("egl-shim: "))
    {
        let line = format!("{line:.300}");
        if warnings.len() < 8 && !warnings.contains(&line) {
            warnings.push(line);
        }
    }
    warnings
}

/// By what each kind leaves there.
fn container(setting: &Setting) -> Option<Container> {
    let has_file = |file| Path::new(file).is_file();
    let is_set = |name| env::var_os(name).is_some();
    // NVIDIA's toolkit puts the first two in the CDI specifications that it writes.
    let has_cdi = setting.get("NVIDIA_VISIBLE_DEVICES") == Some("void")
        || is_set("NVIDIA_CTK_LIBCUDA_DIR")
        || env::var_os("container").is_some_and(|engine| engine == "podman");
    if has_file("/.flatpak-info") || is_set("FLATPAK_ID") {
        Some(Container::Flatpak)
    } else if is_set("APPTAINER_CONTAINER") || is_set("SINGULARITY_CONTAINER") {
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

fn file_name(path: impl AsRef<Path>) -> String {
    let name = path.as_ref().file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}

fn text(path: impl AsRef<Path>) -> String {
    path.as_ref().display().to_string()
}
