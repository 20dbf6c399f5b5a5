//! What only a run of the user's program shows.

use common::settings;

use super::{
    ADD_NV, Finding, Fix, advice, change, choose_gpu, found, if_it_helps, install, listed,
    no_cause, shortfall,
};
use crate::doctor::facts::{DEVELOPMENT_LINKS, Facts, MissingLibrary, Program, Rendering};
use crate::list;
use crate::run::apptainer::Apptainer;
use crate::survey::change::Step;

const UNSEEN: &str = "(A private libEGL, a child that clears LD_PRELOAD, and what runs in a container or a sandbox are not seen.)";

/// How it ended, and its last line if it failed.
fn ending(program: &Program) -> String {
    match &program.last_words {
        Some(line) if !program.has_succeeded() => {
            format!("{}, after saying {line:?}", program.ending)
        }
        _ => program.ending.clone(),
    }
}

/// The fix for a program in Apptainer. Doctor sees its trace, but not the files of its container.
pub fn in_apptainer(facts: &Facts) -> Option<Fix> {
    Some(advice(match facts.program.as_ref()?.apptainer? {
        Apptainer::WithoutNv if !facts.nvidia.nodes.is_empty() => ADD_NV,
        _ => {
            "Run doctor inside the container: bind this command in, and put `egl-shim doctor --` after the image's name"
        }
    }))
}

/// What to do about the library that its last words say is missing.
fn supply_library(facts: &Facts, program: &Program) -> Option<Fix> {
    let missing = program.missing_library.as_ref().filter(|it| it.is_certain);
    if program.apptainer.is_some() && (missing.is_some() || program.has_used_egl()) {
        return in_apptainer(facts);
    }
    let MissingLibrary { name, folders, .. } = missing?;
    if folders.is_empty() {
        return Some(install(facts, format!("Install {name}")));
    }
    Some(advice(format!(
        "{name} is in {}. If the program is meant to have that one, put its folder on LD_LIBRARY_PATH. Doctor could not try it",
        listed(folders)
    )))
}

/// For when no rule has found a cause.
fn last_resort(facts: &Facts, program: &Program) -> Fix {
    match supply_library(facts, program) {
        Some(fix) => fix,
        None if facts.is_reproduced || program.gone.is_empty() => no_cause(),
        None => advice(format!(
            "Doctor found no cause, and could not replay the program, whose libraries in {} went when it ended. \
             Unpack it, as with an AppImage's --appimage-extract, and run doctor on that",
            listed(&program.gone)
        )),
    }
}

/// The program listed the devices and took none. No EGL call shows what it wanted, so that cannot be replayed.
pub fn took_no_device(facts: &Facts) -> Option<Finding> {
    let program = facts.program_that(|it| !it.has_succeeded() && !it.has_rendered())?;
    let missed = program
        .not_found
        .iter()
        .find(|it| matches!(it.id, "none-taken" | "index" | "no-device-has-it"))?;
    let fix = match missed.is_by_index && facts.can_render() {
        true => advice(
            "Have it ask for an index that is listed. Or `egl-shim run --device DEVICE --select pin` gives it one device at each index that CUDA_VISIBLE_DEVICES names. Doctor could try neither",
        ),
        false => last_resort(facts, program),
    };
    found(
        format!(
            "The program {}. It looked for {}, and found {}.",
            ending(program),
            missed.wanted,
            missed.found
        ),
        [fix],
    )
}

/// The display was there, and lacked the config, the API or the version.
pub fn asked_too_much(facts: &Facts) -> Option<Finding> {
    let program = facts.program_that(|it| !it.has_rendered() && facts.is_reproduced)?;
    let lack = facts.replays.iter().rev().find_map(|it| it.lack.as_ref())?;
    let failure = program
        .failure
        .as_ref()
        .map(|it| format!(" Its {it}."))
        .unwrap_or_default();
    found(
        format!("The program's display {lack}.{failure}"),
        [
            choose_gpu(),
            if_it_helps(
                "Render on the CPU, which has that",
                [Step::select("software")],
            ),
            advice("Have the program ask for what the display has"),
        ],
    )
}

/// The program made its own `gbm_device`, on a DRM node that belongs to no working GPU.
pub fn chose_node(facts: &Facts) -> Option<Finding> {
    let request = facts.program.as_ref()?.requests.last()?;
    let node = request.wanted.node.as_ref()?;
    let other = facts
        .working_gpus()
        .find_map(|it| it.render_node.as_ref())?;
    if facts.working_gpus().any(|it| it.is_at(node)) {
        return None;
    }
    found(
        format!(
            "The program's gbm_device is on {node}, where no GPU renders. The GPU at {other} works."
        ),
        [advice(format!(
            "Have the program open {other}. No selector can change which node it opens"
        ))],
    )
}

/// The program took a device by an index above 0, and that device is no working GPU.
pub fn chose_device(facts: &Facts) -> Option<Finding> {
    let program = facts.program_that(|_| facts.has_working_gpu() && !facts.has_selector())?;
    let index = program.requests.last()?.device.filter(|index| *index > 0)?;
    let device = facts.devices.iter().find(|it| it.index == index);
    let device = device.filter(|it| !it.is_working_gpu())?;
    let state = shortfall(device);
    let pin = vec![Step::select("hardware"), Step::set(settings::SELECT, "pin")];
    found(
        format!("The program asked for device {index}, which {state}."),
        [change("Give it a GPU, whichever index it asks for", pin)],
    )
}

pub fn not_reached(facts: &Facts) -> Option<Finding> {
    let program = facts.program_that(|program| !program.has_used_egl())?;
    found(
        format!(
            "The program {}. Nothing could be seen of it.",
            program.obstacle.as_ref()?
        ),
        [advice(
            "Run `egl-shim doctor` with no program, to check the machine",
        )],
    )
}

pub fn lacks_link(facts: &Facts) -> Option<Finding> {
    let program = facts.program.as_ref()?;
    let name = &program.missing_library.as_ref()?.name;
    let (_, package) = DEVELOPMENT_LINKS.iter().find(|it| it.0 == name)?;
    if program.failure.is_some() || program.other_api.is_some() || program.apptainer.is_some() {
        return None;
    }
    let mut fixes = vec![advice(format!("Install {package}, or libglvnd-devel"))];
    if name == "libEGL.so" {
        fixes.insert(
            0,
            advice("Run it under `egl-shim run --drop-in`, which has that name"),
        );
    }
    let ending = ending(program);
    found(
        format!(
            "The program names {name}, which only a development package has, and which is not here. It {ending}."
        ),
        fixes,
    )
}

pub fn crashed(facts: &Facts) -> Option<Finding> {
    let program = facts.program_that(|program| program.has_crashed)?;
    let when = match (
        &program.fatal_probe,
        program.renderers.last(),
        &program.failure,
    ) {
        (Some(target), ..) => format!(
            "The driver was being tried on {}",
            list::describe_target(target)
        ),
        (None, Some(renderer), _) => format!("It had a context on {}", renderer.detail),
        (None, None, Some(failure)) => format!("Before that, {failure}"),
        _ if !program.has_used_egl() => "It had not used EGL".into(),
        _ => "It had no context yet".into(),
    };
    found(
        format!("The program crashed: it {}. {when}.", ending(program)),
        [supply_library(facts, program).unwrap_or(advice(
            "Run it under `egl-shim run --trace=calls` to see its last EGL call, or under gdb",
        ))],
    )
}

pub fn not_egl(facts: &Facts) -> Option<Finding> {
    let program = facts.program_that(|program| !program.has_used_egl())?;
    let switch = "Turn on its EGL back end, if it has one: PYOPENGL_PLATFORM=egl, MUJOCO_GL=egl, \
                  QT_XCB_GL_INTEGRATION=xcb_egl or the like";
    match &program.other_api {
        Some(api) => found(
            format!("The program used {api}, and never EGL. The shim does not reach {api}."),
            [advice(switch)],
        ),
        None if program.has_succeeded() => found(
            format!("The program never used EGL. {UNSEEN}"),
            [
                advice(switch),
                advice("If it starts a container or a sandbox, run doctor inside that"),
            ],
        ),
        None => found(
            format!(
                "The program never used EGL. It {}. {UNSEEN}",
                ending(program)
            ),
            [supply_library(facts, program).unwrap_or(advice("Mend what stopped it first"))],
        ),
    }
}

pub fn call_failed(facts: &Facts) -> Option<Finding> {
    // Programs try things that fail, and go on to others.
    let program = facts.program_that(|it| !it.has_succeeded() || !it.has_rendered())?;
    let failure = program.failure.as_ref()?;
    if program.has_succeeded() && program.requests.is_empty() {
        return None;
    }
    found(
        format!("The program's {failure}."),
        [choose_gpu(), last_resort(facts, program)],
    )
}

pub fn on_cpu(facts: &Facts) -> Option<Finding> {
    let program = facts.program_that(|_| facts.has_gpu())?;
    let renderer = program
        .renderers
        .iter()
        .find(|it| it.result == Rendering::Cpu)?;
    found(
        format!(
            "The program {}, although there is a GPU.",
            renderer.predicate()
        ),
        [choose_gpu(), last_resort(facts, program)],
    )
}
