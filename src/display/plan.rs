//! Decides how to get a display on a given device from this driver. It sees only plain data.

use std::fmt;

use super::Request;
use crate::device::{Backing, Description};
use crate::driver::Capabilities;
use crate::egl::tokens::*;
use crate::egl::{Attrib, Attribs, Display, Native, Result, Token};

/// What the request's pointers and descriptors lead to, and what else is in the list.
pub struct Target<'a> {
    pub description: &'a Description,
    /// Whether it has `EGL_EXT_device_drm`.
    pub has_card: bool,
    pub is_only_device: bool,
    /// The `st_rdev` under the program's `gbm_device` or master descriptor.
    pub given_node: Option<u64>,
}

#[derive(Debug, PartialEq)]
pub enum Plan {
    /// The driver gives the right device for this request.
    Ask(Request),
    /// The driver may give the right device for this request, if it is steered. That must be checked.
    Steer(Request),
    /// A `gbm_device` of the shim's on the device's node. Each master descriptor has a display of its own.
    OwnGbm {
        is_headless: bool,
        master: Option<Attrib>,
        attribs: Attribs,
    },
    Existing(Display),
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ask(request) if request.attribs.get(DEVICE_EXT).is_some() => {
                f.write_str("the driver's own explicit device")
            }
            Self::Ask(request) => write!(f, "the driver's {request}"),
            Self::Steer(request) => write!(f, "the driver's {request}, steered and checked"),
            Self::OwnGbm { .. } => f.write_str("GBM on the device's node"),
            Self::Existing(_) => f.write_str("the display that the device was made from"),
        }
    }
}

pub fn is_headless(platform: Option<Token>) -> bool {
    matches!(
        platform,
        Some(PLATFORM_DEVICE_EXT | PLATFORM_SURFACELESS_MESA)
    )
}

/// `request` is without its `EGL_DEVICE_EXT`.
pub fn plan(request: &Request, target: &Target<'_>, capabilities: &Capabilities) -> Result<Plan> {
    match request.platform {
        platform if is_headless(platform) => headless(request, target, capabilities),
        Some(PLATFORM_GBM_KHR) if capabilities.has_platform(PLATFORM_GBM_KHR) => {
            gbm(request, target)
        }
        _ => Ok(shared(request.clone(), target, capabilities)),
    }
}

fn headless(request: &Request, target: &Target<'_>, capabilities: &Capabilities) -> Result<Plan> {
    let backing = &target.description.backing;
    let mut attribs = request.attribs.clone();
    let driver_takes_master = matches!(backing, Backing::Platform(_))
        && target
            .description
            .listed
            .as_ref()
            .is_some_and(|listed| listed.extensions.has("EGL_EXT_device_drm"));
    let is_ours = target.has_card && !driver_takes_master;
    let master = if is_ours {
        attribs.take(DRM_MASTER_FD_EXT)?.filter(|&fd| fd != -1)
    } else {
        None
    };
    match master.map(|_| target.given_node) {
        Some(None) => {
            return Err(BAD_ATTRIBUTE.because("EGL_DRM_MASTER_FD_EXT is not an open DRM node"));
        }
        Some(Some(node)) if !target.description.has_node(node) => {
            return Err(BAD_MATCH.because("EGL_DRM_MASTER_FD_EXT is another device's node"));
        }
        _ => {}
    }

    // The driver judges attributes that are meant for the platform it is asked for. Others, it might ignore.
    let asked = backing.request();
    let driver_judges = matches!(backing, Backing::Platform(_))
        || asked.is_some_and(|asked| asked.0 == request.platform);
    let is_portable = |name: Token| {
        name == TRACK_REFERENCES_KHR && capabilities.names("EGL_KHR_display_reference")
    };
    if let Some((name, _)) = attribs
        .iter()
        .find(|&(name, _)| !driver_judges && !is_portable(name))
    {
        return Err(BAD_ATTRIBUTE.because(format!(
            "{name} is not an attribute of this device's displays"
        )));
    }
    if !matches!(backing, Backing::Platform(_)) || request.platform != Some(PLATFORM_DEVICE_EXT) {
        attribs.is_spelled_out = false;
    }

    Ok(match (backing, asked) {
        (&Backing::Display(display), _) => Plan::Existing(display),
        (_, None) => Plan::OwnGbm {
            is_headless: true,
            master,
            attribs,
        },
        (Backing::Platform(_), Some((platform, native))) => Plan::Ask(Request {
            platform,
            native,
            attribs,
        }),
        (_, Some((platform, native))) => {
            let request = Request {
                platform,
                native,
                attribs,
            };
            let is_made_from_it =
                target.description.listed.is_none() && !target.description.is_adopted;
            if is_made_from_it {
                Plan::Ask(request)
            } else {
                shared(request, target, capabilities)
            }
        }
    })
}

fn gbm(request: &Request, target: &Target<'_>) -> Result<Plan> {
    let has_nodes = target
        .description
        .hardware
        .as_ref()
        .is_some_and(|hardware| hardware.nodes().next().is_some());
    match (request.native, target.given_node) {
        (Native::NONE, _) if has_nodes => Ok(Plan::OwnGbm {
            is_headless: false,
            master: None,
            attribs: request.attribs.clone(),
        }),
        _ if !has_nodes && target.is_only_device => Ok(Plan::Ask(request.clone())),
        _ if !has_nodes => Err(BAD_MATCH.because("the device has no DRM node, which GBM needs")),
        (_, None) => Err(BAD_PARAMETER.because("the native display is not a gbm_device")),
        (_, Some(node)) if target.description.has_node(node) => Ok(Plan::Ask(request.clone())),
        _ => Err(BAD_MATCH.because("the gbm_device is on another device's node")),
    }
}

/// A platform on which the driver picks the device, as a window system is.
fn shared(request: Request, target: &Target<'_>, capabilities: &Capabilities) -> Plan {
    // On a platform of the driver's own, such as ANGLE's, attributes choose among renderers.
    let can_fall_back = (capabilities.may_be_mesa() && target.description.hardware.is_some())
        || request
            .platform
            .is_some_and(|platform| !capabilities.has_platform(platform));
    let listed = target.description.listed.as_ref();
    match listed
        .filter(|_| capabilities.names("EGL_EXT_explicit_device") && request.platform.is_some())
    {
        Some(listed) => {
            let request = Request {
                attribs: request.attribs.with(DEVICE_EXT, listed.handle.0 as Attrib),
                ..request
            };
            // Mesa names the extension, but ignores the attribute on X11 and Wayland.
            if listed.is_nvidias() || !capabilities.may_be_mesa() {
                Plan::Ask(request)
            } else {
                Plan::Steer(request)
            }
        }
        None if target.is_only_device && !can_fall_back => Plan::Ask(request),
        None => Plan::Steer(request),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::drm::{Bus, Hardware, Node, Role};
    use crate::egl::Extensions;

    fn board() -> Description {
        let node = |number| {
            Some(Node {
                path: "/dev/dri/x".into(),
                number,
                may_open: true,
            })
        };
        let gpu = Hardware::new(Bus::Platform("gpu".into()), "panfrost".into(), Role::Gpu);
        Description::on_display(
            Backing::Gbm(Vec::new()),
            Some(&Hardware {
                card: node(1),
                render: node(2),
                ..gpu
            }),
            None,
        )
    }

    #[test]
    fn a_lone_gpu_is_checked_only_where_the_driver_could_fall_back() {
        let description = board();
        let target = Target {
            description: &description,
            has_card: true,
            is_only_device: true,
            given_node: None,
        };
        let request = Request {
            platform: Some(PLATFORM_X11_KHR),
            native: Native(8),
            attribs: Attribs::default(),
        };
        let on = |client| {
            plan(
                &request,
                &target,
                &Capabilities::new(Some(Extensions::parse(client)), |_| true),
            )
        };
        assert_eq!(
            on("EGL_KHR_platform_x11 EGL_KHR_platform_gbm"),
            Ok(Plan::Ask(request.clone()))
        );
        assert_eq!(
            on("EGL_KHR_platform_x11 EGL_MESA_platform_gbm"),
            Ok(Plan::Steer(request.clone()))
        );
    }
}
