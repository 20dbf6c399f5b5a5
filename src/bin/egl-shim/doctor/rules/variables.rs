//! Variables that keep a program from the GPU.

use common::egl::is_software_name;
use common::environment::{ALWAYS_SOFTWARE, DRIVER_NAMES};
use common::glvnd::{FILES_VARIABLE, FOLDERS_VARIABLE, NVIDIA};
use common::settings;

use super::{Finding, advice, change, choose_gpu, found, if_it_helps, listed, nvidia};
use crate::doctor::facts::Facts;
use crate::survey::change::Step;

/// The vendor list omits NVIDIA. The culprit search misses this if another GPU works, or NVIDIA's has a second fault.
pub fn nvidia_left_out(facts: &Facts) -> Option<Finding> {
    // If both are set, libglvnd obeys `__EGL_VENDOR_LIBRARY_FILENAMES`.
    let names = [FILES_VARIABLE, FOLDERS_VARIABLE];
    let name = names.iter().find(|name| facts.variable(name).is_some())?;
    nvidia::idle(facts)
        .filter(|it| it.library.path.is_some() && !facts.libraries.is_registered(NVIDIA))?;
    found(
        format!(
            "{} leaves out NVIDIA's library, which is installed.",
            facts.assignment(name)
        ),
        [change("Run without it", names.map(Step::unset))],
    )
}

pub fn software_forced(facts: &Facts) -> Option<Finding> {
    let value = |name: &str| {
        facts
            .variable(name)
            .unwrap_or_default()
            .to_ascii_lowercase()
    };
    let mut names = Vec::from_iter(DRIVER_NAMES);
    names.retain(|name| is_software_name(&value(name)));
    if matches!(&*value(ALWAYS_SOFTWARE), "1" | "true" | "yes" | "y" | "t") {
        names.insert(0, ALWAYS_SOFTWARE);
    }
    if names.is_empty() || !facts.has_gpu_for_mesa() || !facts.falls_short() {
        return None;
    }
    let steps = Vec::from_iter(names.iter().copied().map(Step::unset));
    let set: Vec<String> = names.iter().map(|name| facts.assignment(name)).collect();
    found(
        format!("Mesa is told to render on the CPU, by {}.", listed(&set)),
        [change("Run without that", steps), choose_gpu()],
    )
}

pub fn use_d3d12() -> Step {
    Step::set("GALLIUM_DRIVER", "d3d12")
}

pub fn wsl(facts: &Facts) -> Option<Finding> {
    facts.libraries.d3d12.as_ref()?;
    let got = facts.replays.first()?.sentence();
    found(
        format!("On WSL, this Mesa takes the GPU only when it is told to. {got}"),
        [if_it_helps("Name its driver", [use_d3d12()])],
    )
}

pub fn disabled(facts: &Facts) -> Option<Finding> {
    if !facts.is_disabled {
        return None;
    }
    found(
        format!(
            "{} is set, so programs get nothing from the shim.",
            settings::DISABLE
        ),
        [advice("Unset it")],
    )
}

pub fn misspelt(facts: &Facts) -> Option<Finding> {
    let (mut causes, mut fixes) = (Vec::new(), Vec::new());
    for ignored in &facts.misspelt {
        let (name, value, valid) = (ignored.variable, &ignored.value, &ignored.valid);
        causes.push(format!("{name} has a value that is ignored: {value}."));
        fixes.push(format!("Set {name} to one of {}", valid.join(", ")));
    }
    let is_unknown =
        |name: &&String| name.starts_with("EGL_SHIM_") && !settings::ALL.contains(&name.as_str());
    for name in facts.environment.variables.keys().filter(is_unknown) {
        causes.push(format!("{name} is not a variable of the shim's."));
        fixes.push(format!("Use one of {}", listed(&settings::ALL)));
    }
    causes.first()?;
    found(causes.join(" "), [advice(fixes.join(". "))])
}
