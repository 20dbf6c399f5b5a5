//! A GPU works, but it is not what a program gets.

use common::egl::tokens::{PLATFORM_WAYLAND_KHR, PLATFORM_X11_KHR, PLATFORM_XCB_EXT};
use common::selector::ASK_DOCTOR;
use common::settings;

use super::{Finding, advice, found, if_it_helps, program};
use crate::child::Request;
use crate::doctor::facts::{Facts, Rendering};
use crate::survey::change::Step;

/// What a request of this kind got if it fell short, and the step that selects a better device.
fn short_of_best(facts: &Facts, is_of_kind: impl Fn(&Request) -> bool) -> Option<(String, Step)> {
    let replay = facts.short_replay(is_of_kind)?;
    // A machine with no GPU and no screen is in order, until a program fails on it.
    let has_failed = replay.result == Rendering::Nothing && facts.program_has_no_context();
    let selector = match facts.has_working_gpu() {
        true => "hardware",
        false if has_failed && !facts.has_gpu() && facts.unmet.is_none() => "software",
        false => return None,
    };
    Some((replay.predicate(), Step::select(selector)))
}

fn is_x11(request: &Request) -> bool {
    matches!(
        request.platform(),
        None | Some(PLATFORM_X11_KHR | PLATFORM_XCB_EXT)
    )
}

fn is_wayland(request: &Request) -> bool {
    request.platform() == Some(PLATFORM_WAYLAND_KHR)
}

pub fn unmet(facts: &Facts) -> Option<Finding> {
    let cause = facts.unmet.as_ref()?.replace(ASK_DOCTOR, "");
    let fix = match facts.container {
        _ if facts.has_working_gpu() => "Name a device that is listed, or unset the variable",
        _ if facts.devices.iter().any(|it| !it.tried) && facts.idle_gpus().next().is_none() => {
            "Correct the selector or the scheduler's variables. The GPUs outside the job were not tried"
        }
        _ if facts.has_gpu() => {
            "Mend what keeps the GPU from rendering. Meanwhile `auto` takes the CPU"
        }
        Some(_) => {
            "No GPU shows in this container. Start it with one, on a host that has one, or select `auto` for the CPU"
        }
        None => {
            "The kernel shows no GPU here. Run on a machine that has one, or select `auto` for the CPU"
        }
    };
    found(cause, [program::in_apptainer(facts).unwrap_or(advice(fix))])
}

pub fn first_device(facts: &Facts) -> Option<Finding> {
    let replay = facts.short_replay(|it| facts.has_selector() || it.device == Some(0))?;
    let gpu = facts.working_gpus().next()?;
    let subject = match facts.variable(settings::DEVICE) {
        Some(selectors) => format!("The device that EGL_SHIM_DEVICE={selectors} chooses"),
        None => "Device 0, which most programs take,".into(),
    };
    let (got, index) = (replay.predicate(), gpu.index);
    found(
        format!("{subject} {got}. Device {index} is a GPU that works."),
        [if_it_helps(
            "Give the program only the GPUs that work",
            [Step::select("hardware")],
        )],
    )
}

/// The X11 or Wayland server keeps a display off the GPU: `ssh -X`, VNC, Xvfb, or a server that has gone.
pub fn display_server(facts: &Facts) -> Option<Finding> {
    let (name, (got, select)) = match short_of_best(facts, is_x11) {
        Some(short) if facts.variable("DISPLAY").is_some() => ("DISPLAY", short),
        _ => ("WAYLAND_DISPLAY", short_of_best(facts, is_wayland)?),
    };
    facts.variable(name)?;
    let mut fixes = vec![
        if_it_helps(
            "If the program needs no window from EGL, choose the device",
            [select],
        ),
        if_it_helps(
            "If the program needs no window, run it without a server",
            [Step::unset(name)],
        ),
    ];
    // A failure that the replay does not reproduce, or that comes after `eglInitialize` worked, is not the server's.
    let mut requests = facts.program.iter().flat_map(|it| &it.requests);
    let failed_after_initialize =
        requests.any(|it| it.is_initialized && it.got == Some(Rendering::Nothing));
    if facts.has_working_gpu() && facts.is_reproduced && !failed_after_initialize {
        fixes.push(advice("For windows on the GPU, the cure lies in the display server: use one that runs on that GPU, or VirtualGL"));
    }
    let server = facts.assignment(name);
    found(
        format!("On the server at {server}, a display {got}. A device does better with no server."),
        fixes,
    )
}

pub fn no_default_display(facts: &Facts) -> Option<Finding> {
    let is_left_to_driver = |it: &Request| !it.has_own_native && (is_x11(it) || is_wayland(it));
    let (got, select) =
        short_of_best(facts, is_left_to_driver).filter(|_| facts.variable("DISPLAY").is_none())?;
    found(
        format!("With no DISPLAY, the default display {got}."),
        [if_it_helps(
            "Choose a device, which makes it the default display too",
            [select],
        )],
    )
}
