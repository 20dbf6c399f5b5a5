//! Tells the trace what became of each piece of hardware.

use common::drm::{Machine, Node, Role};

use super::{Device, Snapshot};
use crate::trace::events;

/// Traces the `device` event. Mesa 26 starts a GPU to give its name or UUID, so unless `may_start`, the event has those
/// only if no GPU need be started.
pub fn found(device: &Device, may_start: bool) {
    let is_complete = may_start || device.needs_no_start();
    let description = device.description();
    let hardware = description.hardware.as_ref();
    let path = |node: &Node| node.path.display().to_string();
    let details = events::Details {
        origin: device.origin(),
        is_unregistered: device.is_unregistered(),
        reason: &description.reason(),
        uuid: is_complete.then(|| device.uuid().to_string()),
        bus: hardware.map(|hardware| hardware.bus.to_string()),
        kernel_driver: hardware.map(|hardware| hardware.kernel_driver.as_str()),
        card: hardware.and_then(|it| it.card.as_ref()).map(path),
        render_node: hardware.and_then(|it| it.render.as_ref()).map(path),
    };
    let label = match is_complete {
        true => device.label(),
        false => device.label_as(device.name_from_hardware()),
    };
    events::device(&label, details);
}

/// Traces `passed_over` for what was `tried` in vain, and for all else that is new since `before` and is no device.
pub fn passed_over(devices: &Snapshot, mut tried: Vec<(String, String)>, before: &Machine) {
    let machine = &devices.machine;
    let unreadable = machine
        .unreadable
        .iter()
        .filter(|entry| !before.unreadable.contains(entry));
    tried.extend(unreadable.map(|(path, reason)| (path.display().to_string(), reason.to_string())));
    for hardware in machine
        .hardware
        .iter()
        .filter(|hardware| !before.hardware.contains(hardware))
    {
        let (node, driver) = (hardware.to_string(), &hardware.kernel_driver);
        let mut in_use = devices
            .all()
            .filter_map(|it| it.description().hardware.as_ref());
        if in_use.any(|it| it.bus == hardware.bus) {
            tried.retain(|tried| tried.0 != node);
        } else if !tried.iter().any(|tried| tried.0 == node) {
            let reason = match hardware.role {
                Role::Gpu => format!("the EGL driver does not drive this GPU ({driver})"),
                Role::Display => format!("it is a display controller ({driver}), not a GPU"),
                Role::Other => format!("it is not a GPU ({driver})"),
            };
            tried.push((node, reason));
        }
    }
    for (node, reason) in tried {
        let is_gpu = machine
            .with_role(Role::Gpu)
            .any(|gpu| gpu.to_string() == node);
        events::passed_over(&node, is_gpu, &reason);
    }
}
