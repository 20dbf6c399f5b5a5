//! Each row is a driver, a device and a request, and the plan or the error that they give.

use common::drm::{Bus, Hardware, Node, Role};
use common::egl::{DeviceHandle, Extensions, Token};

use super::*;
use crate::driver::quirks::Family;

use Plan::{Direct, Steer};

const HANDLE: usize = 0xde0;
/// A program's `gbm_device`, or its connection to a server.
const NATIVE: usize = 0x8000;
const OWN_NODE: u64 = 128;
const OTHER_NODE: u64 = 129;
const MASTER: Attrib = 7;

const PLATFORMS: &str = "EGL_KHR_platform_gbm EGL_KHR_platform_x11 EGL_MESA_platform_surfaceless";

#[derive(Clone, Copy, Debug)]
enum Device {
    /// A GPU that the driver lists.
    Listed,
    Nvidia,
    /// The driver lists it, and it has no node.
    Software,
    /// GPUs that the shim found.
    OnGbm,
    OnSurfaceless,
    OnDefaultDisplay,
    /// It was made from a display of the program's.
    Adopted,
}

#[derive(Clone, Copy, Debug)]
struct Setup {
    family: Family,
    /// Client extensions beside `PLATFORMS`. `None` is a driver with no client string.
    client: Option<&'static str>,
    device: Device,
    is_only_device: bool,
    given_node: Option<u64>,
}

/// One of several devices, on a driver that has only `PLATFORMS`.
fn on(device: Device) -> Setup {
    Setup {
        family: Family::Other,
        client: Some(""),
        device,
        is_only_device: false,
        given_node: None,
    }
}

impl Setup {
    fn naming(self, extensions: &'static str) -> Self {
        let client = Some(extensions);
        Self { client, ..self }
    }

    fn with_device_platform(self) -> Self {
        self.naming("EGL_EXT_platform_device")
    }

    fn with_explicit_device(self) -> Self {
        self.naming("EGL_EXT_explicit_device")
    }

    fn without_client_string(self) -> Self {
        Self {
            client: None,
            ..self
        }
    }

    fn mesa(self) -> Self {
        let family = Family::Mesa;
        Self { family, ..self }
    }

    fn alone(self) -> Self {
        let is_only_device = true;
        Self {
            is_only_device,
            ..self
        }
    }

    /// The program's `gbm_device` or master descriptor is on this node.
    fn given(self, node: u64) -> Self {
        let given_node = Some(node);
        Self { given_node, ..self }
    }

    fn description(self, capabilities: &Capabilities) -> Description {
        let mut gpu = Hardware::new(Bus::Platform("gpu".into()), "panfrost".into(), Role::Gpu);
        gpu.render = Some(Node {
            path: "/dev/dri/renderD128".into(),
            number: OWN_NODE,
            may_open: true,
        });
        let listed = |extensions, gpu| {
            let extensions = Extensions::parse(extensions);
            Description::listed(DeviceHandle(HANDLE), extensions, gpu, false, capabilities)
        };
        let found = |backing| Description::on_display(backing, Some(&gpu), None);
        match self.device {
            Device::Listed => listed("EGL_EXT_device_drm", Some(gpu)),
            Device::Nvidia => listed("EGL_NV_device_cuda", Some(gpu)),
            Device::Software => listed("EGL_MESA_device_software", None),
            Device::OnGbm => found(Backing::Gbm(Vec::new())),
            Device::OnSurfaceless => found(Backing::Surfaceless),
            Device::OnDefaultDisplay => found(Backing::DefaultDisplay),
            Device::Adopted => {
                let backing = Backing::Existing(Display(NATIVE));
                Description::on_program_display(backing, None, Default::default())
            }
        }
    }
}

fn check(rows: impl IntoIterator<Item = (Setup, Request, std::result::Result<Plan, Token>)>) {
    for (setup, request, expected) in rows {
        let client = setup
            .client
            .map(|more| Extensions::parse(&format!("{PLATFORMS} {more}")));
        let capabilities = Capabilities::new(client, setup.family, |_| true);
        let target = Target {
            description: &setup.description(&capabilities),
            machine: &Machine::default(),
            has_master_attrib: request.attribs.get(DRM_MASTER_FD_EXT).is_some(),
            is_only_device: setup.is_only_device,
            given_node: setup.given_node,
        };
        let plan = plan(&request, &target, &capabilities).map_err(|error| error.code);
        assert_eq!(plan, expected, "{setup:?}, {request:?}");
    }
}

fn device() -> Request {
    Request::new(Some(PLATFORM_DEVICE_EXT), Native(HANDLE))
}

fn surfaceless() -> Request {
    Request::new(Some(PLATFORM_SURFACELESS_MESA), Native::NONE)
}

fn default_display() -> Request {
    Request::new(None, Native::NONE)
}

fn gbm(native: usize) -> Request {
    Request::new(Some(PLATFORM_GBM_KHR), Native(native))
}

fn x11() -> Request {
    Request::new(Some(PLATFORM_X11_KHR), Native(NATIVE))
}

fn with(request: Request, name: Token, value: Attrib) -> Request {
    request.with_attribs(Attribs::default().with(name, value))
}

fn explicit(request: Request) -> Request {
    with(request, DEVICE_EXT, HANDLE as Attrib)
}

/// With a list that is only `EGL_NONE`, where the others have NULL.
fn spelled_out(mut request: Request) -> Request {
    request.attribs.is_spelled_out = true;
    request
}

fn own_gbm(master: Option<Attrib>) -> Plan {
    let attribs = Attribs::default();
    Plan::OwnGbm { master, attribs }
}

#[test]
#[rustfmt::skip]
fn a_headless_request_goes_to_the_display_that_backs_the_device() {
    use Device::*;
    check([
        (on(Listed).with_device_platform(), device(), Ok(Direct(device()))),
        (on(Listed).with_device_platform(), surfaceless(), Ok(Direct(device()))),
        (on(Listed), device(), Ok(own_gbm(None))),
        (on(OnGbm), device(), Ok(own_gbm(None))),
        (on(OnGbm), surfaceless(), Ok(own_gbm(None))),
        (on(OnSurfaceless), device(), Ok(Direct(surfaceless()))),
        (on(OnDefaultDisplay), surfaceless(), Ok(Direct(default_display()))),
        (on(Adopted), device(), Ok(Plan::Existing(Display(NATIVE)))),
        // The driver lists it, but has no platform that is sure to give it.
        (on(Software), device(), Ok(Steer(surfaceless()))),
        (on(Software).alone(), device(), Ok(Direct(surfaceless()))),
        (on(Software).with_explicit_device(), device(), Ok(Steer(explicit(surfaceless())))),
        // Only the program's own use of the driver's device platform keeps its spelling.
        (on(Listed).with_device_platform(), spelled_out(device()), Ok(Direct(spelled_out(device())))),
        (on(Listed).with_device_platform(), spelled_out(surfaceless()), Ok(Direct(device()))),
        (on(OnSurfaceless), spelled_out(surfaceless()), Ok(Direct(surfaceless()))),
    ]);
}

#[test]
#[rustfmt::skip]
fn attributes_are_refused_where_the_driver_might_ignore_them() {
    use Device::*;
    let odd = |request| with(request, Token(0xbad), 1);
    let tracked = |request| with(request, TRACK_REFERENCES_KHR, 1);
    check([
        (on(Listed).with_device_platform(), odd(device()), Ok(Direct(odd(device())))),
        (on(OnSurfaceless), odd(surfaceless()), Ok(Direct(odd(surfaceless())))),
        (on(OnSurfaceless), odd(device()), Err(BAD_ATTRIBUTE)),
        (on(OnGbm), odd(surfaceless()), Err(BAD_ATTRIBUTE)),
        (on(OnSurfaceless), tracked(device()), Err(BAD_ATTRIBUTE)),
        (on(OnSurfaceless).naming("EGL_KHR_display_reference"), tracked(device()), Ok(Direct(tracked(surfaceless())))),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_master_descriptor_must_be_on_the_devices_node() {
    use Device::*;
    let master = |descriptor| with(device(), DRM_MASTER_FD_EXT, descriptor);
    check([
        (on(OnGbm).given(OWN_NODE), master(MASTER), Ok(own_gbm(Some(MASTER)))),
        (on(OnGbm).given(OTHER_NODE), master(MASTER), Err(BAD_MATCH)),
        (on(OnGbm), master(MASTER), Err(BAD_ATTRIBUTE)),
        (on(OnGbm), master(-1), Ok(own_gbm(None))),
        // A driver with EGL_EXT_device_drm checks the descriptor itself. Any other driver is never given it.
        (on(Listed).with_device_platform().given(OTHER_NODE), master(MASTER), Ok(Direct(master(MASTER)))),
        (on(Nvidia).with_device_platform().given(OWN_NODE), master(MASTER), Ok(Direct(device()))),
    ]);
}

#[test]
#[rustfmt::skip]
fn gbm_takes_the_devices_node_and_no_other() {
    use Device::*;
    check([
        (on(OnGbm), gbm(0), Ok(own_gbm(None))),
        (on(OnGbm).given(OWN_NODE), gbm(NATIVE), Ok(Direct(gbm(NATIVE)))),
        (on(OnGbm).given(OTHER_NODE), gbm(NATIVE), Err(BAD_MATCH)),
        (on(OnGbm).alone().given(OTHER_NODE), gbm(NATIVE), Err(BAD_MATCH)),
        (on(OnGbm), gbm(NATIVE), Err(BAD_PARAMETER)),
        (on(Software), gbm(0), Err(BAD_MATCH)),
        (on(Software).alone(), gbm(0), Ok(Direct(gbm(0)))),
        (on(Software).alone().mesa(), gbm(0), Ok(Steer(gbm(0)))),
        // Where only the shim names GBM, it checks the program's gbm_device and makes none.
        (on(OnDefaultDisplay).without_client_string().given(OTHER_NODE), gbm(NATIVE), Err(BAD_MATCH)),
        (on(OnDefaultDisplay).without_client_string().alone(), gbm(0), Ok(Direct(gbm(0)))),
    ]);
}

#[test]
#[rustfmt::skip]
fn where_the_driver_picks_it_is_checked_unless_it_cannot_go_wrong() {
    use Device::*;
    let angle = || Request::new(Some(Token(0x3202)), Native::NONE);
    check([
        (on(Nvidia).with_explicit_device(), x11(), Ok(Direct(explicit(x11())))),
        (on(Listed).with_explicit_device(), x11(), Ok(Steer(explicit(x11())))),
        // eglGetDisplay takes no attribute, and the driver knows no device of the shim's.
        (on(Nvidia).with_explicit_device(), default_display(), Ok(Steer(default_display()))),
        (on(OnGbm).with_explicit_device(), x11(), Ok(Steer(x11()))),
        (on(Listed), x11(), Ok(Steer(x11()))),
        (on(OnGbm).alone(), x11(), Ok(Direct(x11()))),
        (on(OnGbm).alone().mesa(), x11(), Ok(Steer(x11()))),
        (on(Software).alone().mesa(), x11(), Ok(Direct(x11()))),
        (on(OnDefaultDisplay).alone(), angle(), Ok(Steer(angle()))),
    ]);
}
