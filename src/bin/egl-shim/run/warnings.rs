//! What `run` says before it starts a program, of flags and programs that will not work as the user expects.

use std::path::Path;

use common::selector::{Selector, parse_list};
use common::settings::Settings;
use itertools::Itertools;

use super::{Flags, check_trace_file, gl};
use crate::output::complain;
use crate::program;

/// `name` is the program's.
pub fn give(flags: &Flags, inherited: &Settings, name: &Path) {
    if inherited.disabled {
        complain("warning: EGL_SHIM_DISABLE is set, so the shim will do nothing");
    } else if flags.select.is_some()
        && flags.device.is_none()
        && inherited.selection.selectors.is_none()
    {
        complain("warning: --select does nothing without --device");
    } else if flags
        .device
        .as_ref()
        .is_some_and(|it| it.as_encoded_bytes().trim_ascii().is_empty())
    {
        complain("warning: --device is empty, so no device is selected");
    }

    let selectors = flags
        .device
        .as_deref()
        .unwrap_or_default()
        .to_string_lossy();
    for (group, next) in parse_list(&selectors)
        .unwrap_or_default()
        .iter()
        .tuple_windows()
    {
        if let (Selector::Cuda(Some(_)) | Selector::Job(Some(_)), Selector::Index(index)) =
            (&group.selector, &next.selector)
        {
            complain(&format!(
                "warning: after `{},` the {index} is EGL's own index; give a range, or set CUDA_VISIBLE_DEVICES",
                group.typed
            ));
        }
    }

    if let Some(file) = flags.trace_file.as_deref().map(Path::to_string_lossy)
        && file
            .split('%')
            .skip(1)
            .any(|rest| !rest.starts_with(['p', 'h']))
    {
        complain("warning: only %p and %h are replaced in --trace-file");
    }

    let inherited_file = inherited.trace.and(inherited.trace_file.as_deref());
    if let Some(Err(error)) = flags
        .trace_file
        .as_deref()
        .or(inherited_file)
        .map(check_trace_file)
    {
        complain(&format!("warning: {error}"));
    }

    if let Some(path) = program::locate(name.as_os_str()) {
        if let Some(obstacle) = program::obstacle(&path) {
            complain(&format!("warning: {} {obstacle}", name.display()));
        }
        if let Some(vendor) = flags.vendor.as_ref().or(inherited.libegl.as_ref())
            && let Some(mismatch) = gl::mismatch(&path, vendor)
        {
            complain(&format!("warning: {} {mismatch}", name.display()));
        }
    }
}
