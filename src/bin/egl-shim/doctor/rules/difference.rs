//! The replays do better without a variable or a library (`Facts::culprit`). The id says which kind it is.

use common::environment::{LIBRARY_PATH, PRELOAD};
use common::glvnd::{FILES_VARIABLE, FOLDERS_VARIABLE};

use super::libegl::use_other;
use super::{Finding, Fix, advice, choose_gpu, found, if_it_helps, listed};
use crate::doctor::facts::{Culprit, Difference, Facts, Unusable};
use crate::survey::change::Step;
use crate::survey::environment::Shadow;

const NIX_DRIVERS: &str = "/run/opengl-driver";

fn differences(facts: &Facts) -> &[Difference] {
    facts.culprit.as_ref().map_or(&[], |it| &it.differences)
}

/// The process's libEGL, if that is among the differences.
fn libegl(facts: &Facts) -> Option<&str> {
    let bundle = &facts.environment.bundle;
    differences(facts).iter().find_map(|it| match it {
        Difference::Libraries(shadows) => libegl_among(shadows),
        Difference::Bundle => bundle.libegl.as_deref().or(libegl_among(&bundle.loaded)),
        Difference::Variable { .. } => None,
    })
}

fn libegl_among(shadows: &[Shadow]) -> Option<&str> {
    let is_libegl = |it: &&Shadow| it.hidden.ends_with("/libEGL.so.1");
    Some(&shadows.iter().find(is_libegl)?.path)
}

fn has_variable(facts: &Facts, names: &[&str]) -> bool {
    let is_named = |it: &Difference| matches!(it, Difference::Variable { name, .. } if names.contains(&name.as_str()));
    differences(facts).iter().any(is_named)
}

fn has_vendor_list(facts: &Facts) -> bool {
    has_variable(facts, &[FILES_VARIABLE, FOLDERS_VARIABLE])
}

pub fn vendor_list(facts: &Facts) -> Option<Finding> {
    explain(facts).filter(|_| has_vendor_list(facts))
}

pub fn libegl_on_path(facts: &Facts) -> Option<Finding> {
    explain(facts).filter(|_| libegl(facts).is_some_and(|path| facts.is_on_library_path(path)))
}

pub fn libegl_bundled(facts: &Facts) -> Option<Finding> {
    explain(facts).filter(|_| libegl(facts).is_some())
}

pub fn library(facts: &Facts) -> Option<Finding> {
    let is_library = |it: &Difference| !matches!(it, Difference::Variable { .. });
    let has_library =
        differences(facts).iter().any(is_library) || has_variable(facts, &[LIBRARY_PATH, PRELOAD]);
    explain(facts).filter(|_| has_library)
}

/// Names the differences, with what was seen with and without them.
pub fn explain(facts: &Facts) -> Option<Finding> {
    let culprit = facts.culprit.as_ref()?;
    found(cause(facts, culprit)?, fixes(facts, culprit))
}

fn cause(facts: &Facts, culprit: &Culprit) -> Option<String> {
    let mut sentences: Vec<String> = culprit
        .differences
        .iter()
        .map(|it| describe(facts, it))
        .collect();
    let libraries = &facts.libraries;
    let files: Vec<&str> = libraries
        .vendor_files
        .iter()
        .map(|it| it.file.as_str())
        .collect();
    if libraries.is_libglvnd && files != culprit.vendor_files {
        let files = if files.is_empty() {
            "no vendor file".into()
        } else {
            listed(&files)
        };
        sentences.push(match has_vendor_list(facts) {
            true => format!("So libglvnd reads {files}."),
            false => format!(
                "Its libglvnd looks in {}, and finds {files}.",
                libraries.vendor_folders
            ),
        });
    }
    let error = match &libraries.failure {
        Some(Unusable::DoesNotLoad(error)) => Some(error),
        _ => libraries.loader_errors.first().map(|it| &it.text),
    };
    sentences.extend(error.map(|error| format!("The loader says: {error}.")));
    let (now, without) = facts
        .replays
        .iter()
        .zip(&culprit.attempts)
        .find(|(now, without)| without.result > now.result)?;
    if let Some(lack) = &now.lack {
        sentences.insert(0, format!("The program's display {lack}."));
    }
    sentences.push(format!(
        "As it is, a probe {}. Without that, it {}.",
        now.predicate(),
        without.predicate()
    ));
    Some(sentences.join(" "))
}

fn fixes(facts: &Facts, culprit: &Culprit) -> Vec<Fix> {
    let libraries = &facts.libraries;
    let undoing = Difference::undoing(&culprit.differences);
    let has_library = undoing.iter().any(|step| matches!(step, Step::Preload(_)));
    let text = if has_library {
        "Load the system's copy first"
    } else {
        "Run without that"
    };
    let mut fixes = vec![Fix::IfItHelps(text.into(), undoing)];
    if libraries.is_libglvnd {
        // `__EGL_VENDOR_LIBRARY_FILENAMES` overrides `__EGL_VENDOR_LIBRARY_DIRS` and libglvnd's built-in folders.
        let files = vec![Step::set(FILES_VARIABLE, culprit.vendor_files.join(":"))];
        let index = if has_vendor_list(facts) { 1 } else { 0 };
        fixes.insert(index, if_it_helps("Name the system's vendor files", files));
    }
    fixes.push(choose_gpu());
    fixes.extend(libraries.others.iter().map(use_other));
    if libraries.vendor_folders.contains(NIX_DRIVERS) && libegl(facts).is_some() {
        fixes.push(advice(format!(
            "Only NixOS fills {NIX_DRIVERS}. Elsewhere, start the program through nixGL"
        )));
    } else {
        fixes.extend(
            culprit
                .differences
                .iter()
                .map(|it| at_the_source(facts, it)),
        );
    }
    fixes
}

fn describe(facts: &Facts, difference: &Difference) -> String {
    match difference {
        Difference::Variable { name, .. } => match facts.setter(name) {
            Some(_) => format!("The process has {}.", facts.assignment(name)),
            None => format!("{} is set.", facts.assignment(name)),
        },
        Difference::Libraries(shadows) => {
            let (path, hidden) = (&shadows[0].path, &shadows[0].hidden);
            format!(
                "{path} shadows the system's {hidden}. It comes from {}.",
                facts.origin(path)
            )
        }
        Difference::Bundle => {
            let bundle = &facts.environment.bundle;
            let mut own: Vec<&str> = bundle.loader_and_libc().chain(libegl(facts)).collect();
            if own.is_empty() {
                own.extend(bundle.rpath.iter().map(String::as_str));
            }
            format!("The program brings its own {}.", listed(&own))
        }
    }
}

/// How to be rid of a difference for good.
fn at_the_source(facts: &Facts, difference: &Difference) -> Fix {
    advice(match difference {
        Difference::Variable { name, .. } => format!("Have {} leave {name} alone", facts.setter(name).unwrap_or("your shell's start-up files")),
        Difference::Libraries(shadows) if shadows[0].path.starts_with("/.singularity.d/") => {
            "Apptainer's --nv brought that from the host. Use an image that is as new as the host".into()
        }
        Difference::Libraries(shadows) => format!("Update {}, or remove it if the program can do without", shadows[0].path),
        Difference::Bundle => "Use a build of the program that takes these from the system, or give it a driver that was built for them".into(),
    })
}
