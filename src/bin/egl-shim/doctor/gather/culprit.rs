//! Finds the variables and libraries that hold a process back, by replaying its requests without them.
//!
//! This is how launchers, bundles, snaps, conda and Nix are explained, with no rule for each.

use anyhow::Result;
use common::environment::{LIBRARY_PATH, PRELOAD, is_read_by_a_driver};
use itertools::Itertools;

use super::libraries::vendor_paths;
use super::{bundle, file_name, text};
use crate::doctor::facts::{Culprit, Difference, Facts};
use crate::doctor::trials::Trials;
use crate::library::search;
use crate::survey::change::Step;
use crate::survey::environment::{Bundle, Environment, Shadow};

/// libglvnd's libraries, which work only as a set.
const LIBGLVND: [&str; 6] = [
    "libEGL.so.1",
    "libGLdispatch.so.0",
    "libGLESv2.so.2",
    "libOpenGL.so.0",
    "libGLX.so.0",
    "libGL.so.1",
];

pub fn find(facts: &Facts, trials: &mut Trials<'_>) -> Result<Option<Culprit>> {
    let (variables, libraries) = (variables(facts), libraries(&facts.environment, trials)?);
    let mut parts = [variables.clone(), libraries].concat();
    // `LD_LIBRARY_PATH` goes last: to blame one library on it tells the user more.
    parts.sort_by_key(|it| matches!(it, Difference::Variable { name, .. } if name == LIBRARY_PATH));
    // Each is a suspect alone, then all are together, and last of all the program's whole bundle is.
    let mut suspects: Vec<Vec<Difference>> = parts.chunks(1).map(Vec::from).collect();
    suspects.push(parts);
    if facts.environment.bundle != Bundle::default() {
        suspects.push([variables, vec![Difference::Bundle]].concat());
    }
    for mut differences in suspects {
        let mut replay = |differences: &[Difference]| {
            trials.replay(|environment| without(environment, differences))
        };
        let attempts = replay(&differences)?;
        if !facts.is_progress(&attempts) {
            continue;
        }
        for index in (0..differences.len()).rev() {
            let fewer = [&differences[..index], &differences[index + 1..]].concat();
            if replay(&fewer)? == attempts {
                differences = fewer;
            }
        }
        let libegl = search::in_system(LIBGLVND[0].as_ref()).map(|it| text(it.path));
        let vendor_files = vendor_paths(
            &without(&facts.environment, &differences),
            &libegl.unwrap_or_default(),
        );
        return Ok(Some(Culprit {
            differences,
            attempts,
            vendor_files,
        }));
    }
    Ok(None)
}

fn without(environment: &Environment, differences: &[Difference]) -> Environment {
    let mut environment = environment.changed(&Difference::undoing(differences));
    if differences.contains(&Difference::Bundle) {
        environment.bundle = Bundle::default();
    }
    environment
}

/// The variables that a driver reads, and those that a launcher changed. A job's allocation is never a suspect.
fn variables(facts: &Facts) -> Vec<Difference> {
    let (had, given) = (&facts.environment, &facts.given);
    let mut found = Vec::new();
    for name in had.variables.keys().chain(given.variables.keys()).unique() {
        let is_changed = had.get(name) != given.get(name);
        let is_suspect = match name.as_str() {
            LIBRARY_PATH | "DISPLAY" | "WAYLAND_DISPLAY" | "XDG_RUNTIME_DIR" => {
                is_changed && facts.process().is_some()
            }
            // A driver that crashes has a rule of its own.
            PRELOAD => had.preloads().next().is_some() && facts.casualties.is_empty(),
            name => is_read_by_a_driver(name),
        };
        let instead = given.get(name).filter(|_| is_changed).map(String::from);
        let difference = Difference::Variable {
            name: name.clone(),
            instead,
        };
        if is_suspect {
            found.push(difference);
        }
    }
    found
}

/// The libraries that a driver gets in place of the system's.
fn libraries(environment: &Environment, trials: &Trials<'_>) -> Result<Vec<Difference>> {
    let mut shadows: Vec<Shadow> = environment.bundle.loaded.clone();
    if environment.folders().next().is_some() {
        let beside = |folder: &str| LIBGLVND.map(|name| format!("{folder}/{name}"));
        let mut files = trials.files_tried()?;
        files.extend(environment.folders().flat_map(beside));
        shadows.extend(files.iter().filter_map(|file| bundle::shadow(file)));
    }
    let position = |it: &Shadow| {
        LIBGLVND
            .iter()
            .position(|name| file_name(&it.hidden) == *name)
    };
    let shadows = shadows.into_iter().unique_by(|it| it.hidden.clone());
    let (mut libglvnd, others): (Vec<_>, Vec<_>) = shadows.partition(|it| position(it).is_some());
    libglvnd.sort_by_key(position);
    let sets = [&libglvnd[..]].into_iter().chain(others.chunks(1));
    let sets = sets.filter(|set| !set.is_empty());
    Ok(sets.map(|set| Difference::Libraries(set.into())).collect())
}

impl Difference {
    /// The steps that undo these differences, unless a launcher overrules them. No folder is taken off
    /// `LD_LIBRARY_PATH` for a library's sake: the program may need it, and it may hold the GPU's driver.
    pub fn undoing(differences: &[Self]) -> Vec<Step> {
        let preload = |it: &Shadow| Step::Preload(it.hidden.clone());
        let steps = |difference: &Self| match difference {
            Self::Variable { name, instead } => match instead {
                Some(value) => vec![Step::set(name, value)],
                None => vec![Step::unset(name)],
            },
            Self::Libraries(shadows) => shadows.iter().map(preload).collect(),
            Self::Bundle => Vec::new(),
        };
        differences.iter().flat_map(steps).collect()
    }
}
