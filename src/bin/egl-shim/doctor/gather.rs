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
use super::facts::{Attempts, Container, Facts, Process, Program};
use super::trials::Trials;
use crate::child::{Request, Task};
use crate::library::drop_in::DropIn;
use crate::survey::change::Step;
use crate::survey::setting::Setting;
use crate::survey::{Survey, process};
use crate::verdict::Given;
use crate::{library, lossy, program, system};

/// `flags` are the steps that doctor's own flags stand for.
pub fn facts<'a>(
    survey: &Survey<'a>,
    options: &Options,
    flags: &[Step],
) -> Result<(Facts, Trials<'a>)> {
    let own = survey.within(&survey.setting.changed(flags));
    let (mut given, mut program) = (own.setting.clone(), None);
    if !options.program.is_empty() {
        given = for_the_program(options, flags)?;
        let mut watched = watch::run(options, &given)?;
        for process in &mut watched.processes {
            process.setting.bundle = bundle::of(process);
            ask_cuda(&own, process)?;
        }
        watched.gone = watched
            .worst_off()
            .map(|it| gone(it, &given))
            .unwrap_or_default();
        program = Some(watched);
    }

    // From here on, every question is asked in the setting of the program's process, if a child can run there.
    let (mut survey, mut is_reproduced) = (own.clone(), program.is_none());
    if let Some(process) = program.as_ref().and_then(Program::worst_off) {
        let within = own.within(&process.setting);
        is_reproduced = within
            .ask(
                Task::Load {
                    libraries: Vec::new(),
                },
                &[],
            )?
            .has_answered;
        if is_reproduced {
            survey = within;
        }
    }
    let setting = survey.setting.clone();
    let mut trials = Trials::new(
        own,
        given.clone(),
        program.as_ref().filter(|_| is_reproduced),
    );
    let listing = survey.list(crate::survey::EVERY_DEVICE)?;
    let attempts = Attempts {
        first_device: trials.attempt(&setting, &Request::first_device())?,
        default_display: trials.attempt(&setting, &Request::default())?,
    };
    let replays = trials.replay(Setting::clone)?;
    let has_started = listing.outcome.has_started;
    let said = [&listing.said[..], &trials.said].concat();

    let (settings, machine) = (Settings::read(), Machine::read());
    let nvidia = nvidia::read(&survey)?;
    let mut unmet = None;
    if let Some(selectors) = setting.get(settings::DEVICE) {
        let outcome = survey.list_selected(selectors, &listing.casualties)?;
        unmet = outcome.named("unmet").next().map(|it| it.reason.clone());
    }
    let misspelt = settings.misspelt.into_iter();
    let mut facts = Facts {
        shim: text(library::path()?),
        misspelt: misspelt
            .map(|it| (it.variable, it.value, it.valid))
            .collect(),
        is_disabled: settings.disabled,
        is_preloaded: system::has_shim(),
        container: container(&setting),
        libraries: libraries::read(&survey, &machine, &listing, &said)?,
        gpus: hardware::gpus(&machine, &nvidia),
        gpus_without_nodes: hardware::gpus_without_nodes(&machine),
        accelerator: machine
            .hardware
            .iter()
            .find(|it| it.is_compute_only())
            .map(names::model),
        disabled_gpu: hardware::disabled_in_device_tree(),
        nvidia,
        unmet,
        devices: listing.devices,
        listing_error: listing.outcome.answer.error,
        casualties: listing.casualties,
        said: warnings(&said),
        attempts,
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
    if facts.is_reproduced && facts.is_machine_at_issue() && facts.falls_short() {
        facts.culprit = culprit::find(&facts, &mut trials)?;
    }
    if !has_started && facts.culprit.is_none() {
        bail!(facts.listing_error.unwrap_or_default());
    }
    Ok((facts, trials))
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
    let (has_file, is_set) = (
        |file| Path::new(file).is_file(),
        |name| env::var_os(name).is_some(),
    );
    // NVIDIA's toolkit puts these in the CDI specifications that it writes.
    let has_cdi =
        setting.get("NVIDIA_VISIBLE_DEVICES") == Some("void") || is_set("NVIDIA_CTK_LIBCUDA_DIR");
    if has_file("/.flatpak-info") || is_set("FLATPAK_ID") {
        Some(Container::Flatpak)
    } else if is_set("APPTAINER_CONTAINER") || is_set("SINGULARITY_CONTAINER") {
        Some(Container::Apptainer)
    } else if has_cdi || has_file("/run/.containerenv") {
        Some(Container::Cdi)
    } else if has_file("/.dockerenv") || is_set("KUBERNETES_SERVICE_HOST") {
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
