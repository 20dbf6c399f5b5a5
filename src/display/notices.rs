//! What whoever set a selector is told: what was asked, why not, and what to do.

use common::drm::{DeviceType, Hardware};
use common::egl::tokens::*;
use common::egl::*;
use common::environment::DRIVER_NAMES;
use common::system::text;

use super::Displays;
use crate::device::{Device, Standing};
use crate::driver::native;
use crate::os::environ::with_stable_environment;
use crate::os::settings::is_selecting;
use crate::trace::notice::Notice;

const ASK_DOCTOR: &str = "run `egl-shim doctor`";

/// Without a selector, nothing is printed.
fn give(notice: Notice, text: impl FnOnce() -> String) {
    if is_selecting() {
        notice.give(text());
    }
}

fn name(platform: Option<Token>) -> &'static str {
    match platform {
        Some(PLATFORM_DEVICE_EXT) => "device",
        Some(PLATFORM_SURFACELESS_MESA) => "surfaceless",
        Some(PLATFORM_GBM_KHR) => "GBM",
        Some(PLATFORM_WAYLAND_KHR) => "Wayland",
        Some(PLATFORM_X11_KHR | PLATFORM_XCB_EXT) => "X11",
        _ => "EGL",
    }
}

impl Displays {
    pub(super) fn explain_refusal(&self, request: &Request, asked: Option<&Device>, error: &Error) {
        if !is_selecting() {
            return;
        }
        let platform = request
            .platform
            .or_else(|| native::platform(request.native));
        let is_offered = |platform: Token| {
            request.is_headless() || self.driver.capabilities().offers_platform(platform)
        };
        // An unmet selector has been reported already, and a platform that the driver lacks is no selector's fault.
        if self.devices.get().shown().is_empty() || !request.platform.is_none_or(is_offered) {
            return;
        }
        let advice = match (error.code, platform, asked.and_then(Device::main_node)) {
            (BAD_MATCH, Some(PLATFORM_GBM_KHR), Some(node)) => {
                format!(
                    "have the program open {}, or select the device that it opens",
                    node.display()
                )
            }
            (BAD_MATCH, Some(PLATFORM_WAYLAND_KHR | PLATFORM_X11_KHR | PLATFORM_XCB_EXT), _) => {
                "select the server's own GPU, or use a server that runs on this one".into()
            }
            (BAD_DEVICE_EXT | BAD_PARAMETER, ..) if asked.is_none() => {
                "if the program takes a device by a fixed index, set EGL_SHIM_SELECT=pin".into()
            }
            (BAD_ATTRIBUTE | BAD_PARAMETER, ..) => "that is for the program to mend".into(),
            _ => ASK_DOCTOR.into(),
        };
        let on_device = asked.map_or(String::new(), |device| format!(" on {}", device.mention()));
        give(Notice::Refused, || {
            format!(
                "no {} display{on_device}: {}; {advice}",
                name(platform),
                error.reason
            )
        });
    }

    /// Warns if the device of a new display is outside the job's allocation. `device` is `None` after a refusal.
    pub(super) fn explain_allocation(&self, device: Option<&Device>) {
        if self.devices.keep_earlier_choice() || !is_selecting() {
            return;
        }
        let Some(devices) = self.devices.so_far() else {
            return;
        };
        let given = devices.job.variables().unwrap_or_default();
        // Schedulers hand out cards, so whoever selects the integrated GPU takes nobody else's.
        let is_integrated = |device: &&Device| {
            device.hardware().and_then(Hardware::device_type) == Some(DeviceType::Integrated)
        };
        let verb = match device.and_then(|device| devices.job.standing(device)) {
            Some(Standing::Outside) => "is",
            Some(Standing::Unknown) => "may be",
            Some(Standing::Inside) | None => return,
        };
        if let Some(device) = device.filter(|device| !is_integrated(device)) {
            Notice::OutsideAllocation.give(format!(
                "{} {verb} outside this process's allocation ({given}); select `job` or `job:rank`",
                device.mention()
            ));
        }
    }

    /// The program wants a window on a display that the selector made headless.
    pub fn explain_no_windows(&self, display: Display) {
        let Some(device) = self.record(display).device() else {
            return;
        };
        give(Notice::Refused, || {
            format!(
                "no window on {}: no window system can use it, so its display is headless; \
                 select the server's own GPU, or have the program render offscreen",
                device.mention()
            )
        });
    }

    /// A context on this display has turned out to render on the CPU.
    pub fn explain_software(&self, display: Display, renderer: &str) {
        let bound = self.record(display).binding.device();
        let Some(device) = bound.filter(|device| device.is_meant_as_gpu()) else {
            return;
        };
        let names_cpu = |name: &str| {
            let value = text(name).filter(|value| is_software_name(value))?;
            Some(format!("{name}={value} tells Mesa to; unset that"))
        };
        give(Notice::RendersOnCpu, || {
            let cause = with_stable_environment(|| DRIVER_NAMES.into_iter().find_map(names_cpu));
            format!(
                "{} renders on the CPU ({renderer}), since {}, or {ASK_DOCTOR}",
                device.mention(),
                cause.unwrap_or("its driver does not accelerate it; select `hardware`".into())
            )
        });
    }
}

/// A window system's display has failed with `error`, and a headless one replaces it. This says so only if a server is
/// running, since on a headless machine that is expected.
pub fn headless_instead(device: &Device, platform: Option<Token>, error: &Error) {
    let is_live = match platform {
        Some(PLATFORM_X11_KHR | PLATFORM_XCB_EXT) => native::x_server_answers(),
        Some(PLATFORM_WAYLAND_KHR) => error.code == BAD_MATCH,
        _ => false,
    };
    if is_live {
        give(Notice::ServerPassedOver, || {
            format!(
                "the {} server cannot use {}, so the display is headless ({}); \
                 for windows, select the server's own GPU",
                name(platform),
                device.mention(),
                error.reason
            )
        });
    }
}

pub fn other_device(chosen: &Device, used: &Device) {
    give(Notice::OtherDevice, || {
        format!(
            "the program's native display cannot use {}, so it is on {}; \
             set EGL_SHIM_SELECT=only to have that fail instead",
            chosen.mention(),
            used.mention()
        )
    });
}

pub fn does_not_initialize(device: &Device) {
    give(Notice::Refused, || {
        format!(
            "the driver cannot initialise a display on {}; {ASK_DOCTOR}",
            device.mention()
        )
    });
}

pub fn landed_elsewhere(device: Option<&Device>, mismatch: &Error) {
    let Some(device) = device else { return };
    give(Notice::Refused, || {
        format!(
            "no display on {}: {}; {ASK_DOCTOR}",
            device.mention(),
            mismatch.reason
        )
    });
}
