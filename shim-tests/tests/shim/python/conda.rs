//! A conda environment, whose Python opens a libEGL of its own by its path. Its Mesa has no GLES.

use shim_tests::{Run, built, root, scratch, text};
use tempfile::TempDir;

use super::{pip, script};
use crate::jobs::{geforce, geforces};

/// A case of `enabling.py` in the activated environment, with the wheel in this folder.
fn case<'a>(site: &TempDir, arguments: &[&str]) -> Run<'a> {
    let prefix = built("bed/conda/env");
    pip(&[], &["--target", &text(site.path())]);
    let run = Run::new(&[&["python", &*script("enabling.py")], arguments].concat()).without_shim();
    run.env("PATH", format!("{prefix}/bin:/usr/bin:/bin"))
        .env("CONDA_PREFIX", prefix)
        .env("PYTHONPATH", site.path())
        .env("HOME", site.path())
        .env("EGL_SHIM_TRACE_FORMAT", "json")
}

#[test]
fn enable_reaches_the_libegl_that_ctypes_finds() {
    let (site, render) = (
        scratch(),
        text(root().join("shim-tests/programs/recipes/render.py")),
    );
    let run = case(&site, &["by_path", "cuda:2", &render]).with(&geforces());
    assert_eq!(run.field("renderer"), geforce(2));
}

#[test]
fn enable_reaches_moderngl() {
    let site = scratch();
    let output = case(&site, &["moderngl", "software"]).ok();
    assert_has!(output.rows()[0]["renderer"], "llvmpipe");
    assert_has!(output.events("library")[0]["path"], "/conda/");
    assert_eq!(output.events("renderer").len(), 1);
}

#[test]
fn probes_use_desktop_gl() {
    let libegl = built("bed/conda/env/lib/libEGL.so.1");
    let list = Run::command(&["list", "--json", "--vendor", &libegl])
        .ok()
        .json();
    assert_has!(list["devices"][0]["renderer"], "llvmpipe");
    assert_eq!(list["devices"][0]["renders"], true);

    // Only GL knows this name.
    let run = Run::case("count").env("CLIENT_OPENS", &libegl);
    assert_eq!(run.select("llvmpipe").field("count"), "1");
}

#[test]
fn devices_are_those_of_this_python_whichever_environment_is_active() {
    let (site, code) = (
        scratch(),
        "import egl_shim; print(egl_shim.devices(), egl_shim.doctor())",
    );
    let printed = |python: &str, active: &str| {
        let run = Run::new(&[python, "-W", "error", "-c", code]).without_shim();
        run.env("PYTHONPATH", site.path())
            .env("HOME", site.path())
            .env("CONDA_PREFIX", active)
            .ok()
            .stdout
    };
    let condas = case(&site, &["moderngl", "software"])
        .rows()
        .remove(0)
        .remove("renderer")
        .unwrap();
    let systems = Run::case("open surfaceless").field("renderer");
    let prefix = built("bed/conda/env");
    assert_eq!(
        printed(&format!("{prefix}/bin/python"), "")
            .matches(&condas)
            .count(),
        2
    );
    assert_eq!(printed(super::PYTHON, &prefix).matches(&systems).count(), 2);
}
