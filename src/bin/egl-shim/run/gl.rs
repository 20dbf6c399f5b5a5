//! `--vendor` replaces only libEGL. libglvnd's GL libraries know nothing of another libEGL's contexts.

use std::path::Path;

use crate::library::linked::Linked;
use crate::library::{self, search};
use crate::survey::environment::Environment;

const GL_LIBRARIES: [&str; 4] = [
    "libGLESv2.so.2",
    "libGLESv1_CM.so.1",
    "libGL.so.1",
    "libOpenGL.so.0",
];

/// A warning, if the program links one of libglvnd's GL libraries and `vendor` is not libglvnd's libEGL.
pub fn mismatch(executable: &Path, vendor: &Path) -> Option<String> {
    let program = Linked::read(executable).ok()?;
    let find = |name: &Path| {
        Linked::read(name)
            .ok()
            .or_else(|| search::find(name.as_ref(), Some(&program)))
    };
    let is_libglvnd = |library: &Linked| {
        let mut needed = library.needed.iter();
        needed.any(|name| name.as_encoded_bytes().starts_with(b"libGLdispatch"))
    };
    let vendor = find(&library::vendor(vendor)).filter(|it| !is_libglvnd(it))?;
    let mut linked = GL_LIBRARIES
        .into_iter()
        .filter(|name| program.needed.iter().any(|it| it == name));
    let name = linked.find(|name| {
        search::find(name.as_ref(), Some(&program)).is_some_and(|it| is_libglvnd(&it))
    })?;
    // A preloaded GL library comes first in the global scope, and so replaces libglvnd's. Broadcom's is
    // libbrcmGLESv2.so, and Mali's may be libmali.so.
    let replaces_it = |preload: Linked| {
        let is_gl = preload.path.to_string_lossy().contains("GLES")
            || preload.defines("glClear") == Some(true);
        is_gl && !is_libglvnd(&preload)
    };
    let environment = Environment::own();
    if environment
        .preloads()
        .filter_map(|it| find(it.as_ref()))
        .any(replaces_it)
    {
        return None;
    }

    let (stem, _) = name.rsplit_once('.')?;
    let folder = vendor.folder();
    let advice = if folder.join(name).exists() {
        format!("set LD_LIBRARY_PATH={}", folder.display())
    } else if folder.join(stem).exists() {
        format!("set LD_PRELOAD={}", folder.join(stem).display())
    } else {
        format!("put the folder of that driver's own {name} on LD_LIBRARY_PATH")
    };
    Some(format!(
        "links the system's {name}, which cannot draw with {}: {advice}",
        vendor.path.display()
    ))
}
