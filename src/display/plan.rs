//! Decides how to get a display on a given device from this driver. It sees only plain data.

use std::fmt;

use common::drm::Machine;
use common::egl::tokens::*;
use common::egl::{Attrib, Attribs, Display, Native, Request, Result};

use crate::device::{Backing, Description, Source};
use crate::driver::Capabilities;

/// The device, and the facts about the request and the machine that `plan` cannot look up itself.
pub struct Target<'a> {
    pub description: &'a Description,
    pub machine: &'a Machine,
    /// Whether the request has `EGL_DRM_MASTER_FD_EXT`, and the device has `EGL_EXT_device_drm`, which defines it.
    pub has_master_attrib: bool,
    pub is_only_device: bool,
    /// The `st_rdev` under the program's `gbm_device` or master descriptor.
    pub given_node: Option<u64>,
}

#[derive(Debug, PartialEq)]
pub enum Plan {
    /// The driver gives the right device for this request.
    Direct(Request),
    /// The driver may give the right device for this request, if it is steered.
    Steer(Request),
    /// A `gbm_device` of the shim's on the device's DRM node. `EGL_EXT_device_drm` requires a separate display for each
    /// `EGL_DRM_MASTER_FD_EXT`, so each gets its own `gbm_device`, though libgbm is never given that descriptor.
    OwnGbm {
        master: Option<Attrib>,
        attribs: Attribs,
    },
    Existing(Display),
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Direct(request) if request.attribs.get(DEVICE_EXT).is_some() => {
                f.write_str("the driver's own explicit device")
            }
            Self::Direct(request) => write!(f, "the driver's {request}"),
            Self::Steer(request) => write!(f, "the driver's {request}, steered and checked"),
            Self::OwnGbm { .. } => f.write_str("GBM on the device's node"),
            Self::Existing(_) => f.write_str("the display that the device was made from"),
        }
    }
}

/// `request` is without its `EGL_DEVICE_EXT`.
pub fn plan(request: &Request, target: &Target<'_>, capabilities: &Capabilities) -> Result<Plan> {
    // The shim never makes a `gbm_device` for a driver that does not itself name the platform.
    let can_check_gbm = match request.native {
        Native::NONE => capabilities.has_platform(PLATFORM_GBM_KHR),
        _ => capabilities.offers_platform(PLATFORM_GBM_KHR),
    };
    if request.is_headless() {
        headless(request, target, capabilities)
    } else if request.platform == Some(PLATFORM_GBM_KHR) && can_check_gbm {
        gbm(request, target, capabilities)
    } else {
        Ok(driver_picks(request.clone(), target, capabilities))
    }
}

/// The device and surfaceless platforms, which `EGL_EXT_explicit_device` makes the same.
fn headless(request: &Request, target: &Target<'_>, capabilities: &Capabilities) -> Result<Plan> {
    let Description {
        backing, source, ..
    } = target.description;
    let mut attribs = request.attribs.clone();
    let driver_takes_master = matches!(backing, Backing::DevicePlatform(_))
        && target.description.driver_has("EGL_EXT_device_drm");
    let mut master = None;
    if target.has_master_attrib && !driver_takes_master {
        master = take_master(&mut attribs, target)?;
    }

    // The program's own use of the device platform stays as it is. All other requests for the device share one
    // display, whether their empty list is NULL or `{EGL_NONE}`.
    if !matches!(
        (backing, request.platform),
        (Backing::DevicePlatform(_), Some(PLATFORM_DEVICE_EXT))
    ) {
        attribs.is_spelled_out = false;
    }
    match (backing, request.platform) {
        (Backing::DevicePlatform(_), _)
        | (Backing::Surfaceless, Some(PLATFORM_SURFACELESS_MESA)) => {}
        _ => refuse_foreign_attribs(&attribs, capabilities)?,
    }

    Ok(match (backing, backing.request(), source) {
        (Backing::Existing(display), ..) => Plan::Existing(*display),
        (_, None, _) => Plan::OwnGbm { master, attribs },
        // A device that was discovered on the surfaceless or default display is that display.
        (Backing::DevicePlatform(_), Some(translated), _)
        | (_, Some(translated), Source::Discovery) => {
            Plan::Direct(translated.with_attribs(attribs))
        }
        (_, Some(translated), _) => {
            driver_picks(translated.with_attribs(attribs), target, capabilities)
        }
    })
}

/// The request is translated to another platform, which might accept an attribute that the program's must refuse.
fn refuse_foreign_attribs(attribs: &Attribs, capabilities: &Capabilities) -> Result<()> {
    for (name, _) in attribs.iter() {
        if name != TRACK_REFERENCES_KHR || !capabilities.has_extension("EGL_KHR_display_reference")
        {
            return Err(BAD_ATTRIBUTE.because(format!(
                "{name} is not an attribute of this device's displays"
            )));
        }
    }
    Ok(())
}

/// Checks and removes `EGL_DRM_MASTER_FD_EXT`, for a device whose `EGL_EXT_device_drm` is the shim's.
fn take_master(attribs: &mut Attribs, target: &Target<'_>) -> Result<Option<Attrib>> {
    match (attribs.take(DRM_MASTER_FD_EXT)?, target.given_node) {
        (None | Some(-1), _) => Ok(None),
        (Some(fd), Some(node)) if target.description.has_node(node) => Ok(Some(fd)),
        (Some(_), Some(_)) => {
            Err(BAD_MATCH.because("EGL_DRM_MASTER_FD_EXT is another device's node"))
        }
        (Some(_), None) => {
            Err(BAD_ATTRIBUTE.because("EGL_DRM_MASTER_FD_EXT is not an open DRM node"))
        }
    }
}

fn gbm(request: &Request, target: &Target<'_>, capabilities: &Capabilities) -> Result<Plan> {
    let hardware = target.description.hardware.as_ref();
    let has_nodes = hardware.is_some_and(|hardware| hardware.nodes().next().is_some());
    match (request.native, target.given_node) {
        // SwiftShader needs no DRM node for GBM's default display. Mesa looks for one, and may find none.
        (Native::NONE, _)
            if !has_nodes && target.is_only_device && capabilities.family.falls_back_silently() =>
        {
            Ok(Plan::Steer(request.clone()))
        }
        _ if !has_nodes && target.is_only_device => Ok(Plan::Direct(request.clone())),
        _ if !has_nodes => Err(BAD_MATCH.because("the device has no DRM node, which GBM needs")),
        (Native::NONE, _) => Ok(Plan::OwnGbm {
            master: None,
            attribs: request.attribs.clone(),
        }),
        (_, None) => Err(BAD_PARAMETER.because("the native display is not a gbm_device")),
        (_, Some(node)) if target.description.has_node(node) => Ok(Plan::Direct(request.clone())),
        (_, Some(node)) => Err(BAD_MATCH.because(match target.machine.node(node) {
            Some(node) => format!("the gbm_device is on {}", node.path.display()),
            None => "the gbm_device is on another device's node".into(),
        })),
    }
}

/// For a platform on which the driver picks the device, such as X11 or Wayland.
fn driver_picks(mut request: Request, target: &Target<'_>, capabilities: &Capabilities) -> Plan {
    if let Source::Driver { handle, .. } = target.description.source
        && capabilities.has_extension("EGL_EXT_explicit_device")
        && request.platform.is_some()
    {
        request.attribs = request.attribs.with(DEVICE_EXT, handle.0 as Attrib);
        // Mesa 25 advertises `EGL_EXT_explicit_device`, but ignores `EGL_DEVICE_EXT` on X11 and Wayland. And in
        // libglvnd's merged client string, the extension may be another vendor's.
        return if target.description.is_nvidia() {
            Plan::Direct(request)
        } else {
            Plan::Steer(request)
        };
    }
    let may_take_cpu =
        capabilities.family.falls_back_silently() && target.description.hardware.is_some();
    // On a platform of the driver's own, such as ANGLE's, attributes choose among renderers.
    let is_own_platform = request
        .platform
        .is_some_and(|it| !capabilities.offers_platform(it));
    if target.is_only_device && !may_take_cpu && !is_own_platform {
        Plan::Direct(request)
    } else {
        Plan::Steer(request)
    }
}

#[cfg(test)]
mod tests;
