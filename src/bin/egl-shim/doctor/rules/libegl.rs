//! No libEGL loads.

use common::settings;

use super::{
    Finding, Fix, advice, change, difference, folder, found, if_it_helps, install_for_nvidia,
    listed,
};
use crate::doctor::facts::{Candidate, Facts, Unusable};
use crate::survey::change::Step;

/// What `--vendor` names, and why it is of no use.
fn given(facts: &Facts) -> Option<(&Candidate, &Unusable)> {
    facts
        .libraries
        .given
        .as_ref()
        .zip(facts.libraries.failure.as_ref())
}

fn reason(failure: &Unusable) -> &str {
    match failure {
        Unusable::DoesNotLoad(error) => error,
        _ => "it has none of EGL's functions",
    }
}

pub fn stale_drop_in(facts: &Facts) -> Option<Finding> {
    let lost = facts.libraries.lost_by_drop_in.as_ref()?;
    found(
        format!("The drop-in folder on LD_LIBRARY_PATH leads to {lost}, which is gone."),
        [advice(
            "Put the folder that `egl-shim path --drop-in` prints now in its place",
        )],
    )
}

pub fn given_a_libglvnd_vendor(facts: &Facts) -> Option<Finding> {
    let (given, _) = given(facts).filter(|(given, _)| given.is_libglvnd_vendor)?;
    found(
        format!(
            "{} is a vendor that libglvnd loads, not a libEGL.",
            given.path
        ),
        [
            if_it_helps(
                "Leave out --vendor, so that libglvnd's libEGL.so.1 is used",
                [Step::unset(settings::VENDOR)],
            ),
            advice("To use only this vendor, name its JSON file in __EGL_VENDOR_LIBRARY_FILENAMES"),
        ],
    )
}

/// Broadcom's libEGL needs symbols that only its libGLESv2 defines, and has no `DT_NEEDED` for it.
pub fn given_half_a_pair(facts: &Facts) -> Option<Finding> {
    let (given, failure) = given(facts)?;
    let (gles, error) = (given.gles.as_ref()?, reason(failure));
    if !error.contains("undefined symbol") && !error.contains("GLESv2") {
        return None;
    }
    found(
        format!("{} loads only together with {gles}: {error}.", given.path),
        [change("Load the two together", steps_to_use(given))],
    )
}

/// The libEGL's folder goes on `LD_LIBRARY_PATH`, so that it and the program find the libraries that go with it.
pub fn steps_to_use(libegl: &Candidate) -> Vec<Step> {
    let mut steps = vec![Step::Search(folder(&libegl.path).into())];
    steps.extend(libegl.gles.clone().map(Step::Preload));
    steps.push(Step::set(settings::VENDOR, libegl.path.clone()));
    steps
}

pub fn given_something_else(facts: &Facts) -> Option<Finding> {
    let (given, failure) = given(facts)?;
    found(
        format!(
            "{} cannot be used as libEGL: {}.",
            given.path,
            reason(failure)
        ),
        [
            if_it_helps(
                "Let the loader find the libraries beside it",
                steps_to_use(given),
            ),
            advice("Give the path of a driver's libEGL file, such as /opt/mali/libEGL.so.1"),
        ],
    )
}

/// A libEGL is found, but it or one of its dependencies does not load.
pub fn broken(facts: &Facts) -> Option<Finding> {
    let failure = facts.libraries.failure.as_ref();
    let error = reason(failure.filter(|it| !matches!(it, Unusable::Absent))?);
    difference::explain(facts).or(found(
        format!("libEGL does not load: {error}."),
        [install_for_nvidia(facts, "Install what it lacks")],
    ))
}

/// A browser's private libEGL is found too, and only a trial tells it from a driver.
pub fn use_other(other: &Candidate) -> Fix {
    if_it_helps(format!("Use {}", other.path), steps_to_use(other))
}

pub fn missing(facts: &Facts) -> Option<Finding> {
    facts.libraries.failure.as_ref()?;
    let others = &facts.libraries.others;
    let mut fixes = Vec::from_iter(others.iter().map(use_other));
    if !others.is_empty() && facts.has_gpu_for_mesa() {
        let paths = listed(&Vec::from_iter(others.iter().map(|it| &it.path)));
        fixes.push(advice(format!(
            "Put the folder of the GPU's own on LD_LIBRARY_PATH, if that is among {paths}"
        )));
    }
    fixes.push(install_for_nvidia(
        facts,
        "Install libglvnd's: the package is libegl1, libglvnd-egl or, in conda, libegl",
    ));
    found("The loader finds no libEGL.so.1.", fixes)
}
