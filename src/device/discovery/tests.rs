//! Each case is a machine and a driver, the devices that result, and what was started to find them.

use std::cell::RefCell;

use common::drm::{Bus, Node};
use common::egl::Extensions;

use super::*;
use crate::driver::quirks::Family;

use Backing::{DefaultDisplay, Surfaceless};
use Draws::{InSoftware, OnGpu};

const CARD: u64 = 0;
const FIRST: u64 = 128;
const SECOND: u64 = 129;

fn path(number: u64) -> PathBuf {
    let name = if number < FIRST { "card" } else { "renderD" };
    format!("/dev/dri/{name}{number}").into()
}

fn node(number: u64) -> Node {
    Node {
        path: path(number),
        number,
        may_open: true,
    }
}

fn gbm(nodes: &[u64]) -> Backing {
    Backing::Gbm(nodes.iter().copied().map(path).collect())
}

fn on_pci(role: Role, card: u64) -> Hardware {
    let uevent = format!("PCI_ID=1002:740F\nPCI_SLOT_NAME=0000:{card:02x}:00.0");
    let mut hardware = Hardware::new(Bus::parse("pci", "", &uevent).unwrap(), "drm".into(), role);
    hardware.card = Some(node(card));
    hardware
}

/// The GPU with this render node. `FIRST` has `card1`, and `SECOND` has `card2`.
fn gpu(render: u64) -> Hardware {
    let mut gpu = on_pci(Role::Gpu, render - FIRST + 1);
    gpu.render = Some(node(render));
    gpu
}

fn denied(mut gpu: Hardware) -> Hardware {
    for node in gpu.card.iter_mut().chain(&mut gpu.render) {
        node.may_open = false;
    }
    gpu
}

/// A GPU outside DRM, which has borrowed its display controller's primary node.
fn mali(may_open: bool) -> Hardware {
    let own = Node {
        path: "/dev/mali0".into(),
        number: 1000,
        may_open,
    };
    let mut gpu = Hardware::new(Bus::NonDrm(own), "mali".into(), Role::Gpu);
    gpu.card = Some(node(CARD));
    gpu
}

#[derive(Clone, Copy, PartialEq)]
enum Draws {
    OnGpu,
    InSoftware,
}

/// A driver, as far as probes can tell.
#[derive(Clone)]
struct Driver {
    family: Family,
    client: &'static str,
    has_libgbm: bool,
    /// The displays that initialise.
    working: Vec<(Backing, Draws)>,
    /// The nodes that it holds open for a display with no device.
    opens: Vec<u64>,
    started: RefCell<Vec<Backing>>,
}

/// A driver that has the GBM and surfaceless platforms, and whose libgbm is loaded.
fn driver(family: Family, working: &[(Backing, Draws)]) -> Driver {
    Driver {
        family,
        client: "EGL_KHR_platform_gbm EGL_MESA_platform_surfaceless",
        has_libgbm: true,
        working: working.into(),
        opens: Vec::new(),
        started: RefCell::default(),
    }
}

/// A driver whose client string names no platform.
fn plain_driver(family: Family) -> Driver {
    Driver {
        client: "",
        ..driver(family, &[(DefaultDisplay, OnGpu)])
    }
}

impl Probe for Driver {
    fn gbm(&self, node: &Path) -> Result<Renderer, String> {
        Ok(self.deviceless(&Backing::Gbm(vec![node.into()]))?.0)
    }

    fn deviceless(&self, backing: &Backing) -> Result<(Renderer, Vec<u64>), String> {
        self.started.borrow_mut().push(backing.clone());
        let working = self.working.iter().find(|(it, _)| it == backing);
        let renderer = Renderer {
            is_software: working.ok_or("it does not start")?.1 == InSoftware,
            ..Renderer::default()
        };
        Ok((renderer, self.opens.clone()))
    }

    fn has(&self, backing: &Backing) -> bool {
        self.working.iter().any(|(it, _)| it == backing)
    }

    fn has_libgbm(&self) -> bool {
        self.has_libgbm
    }
}

impl Driver {
    fn on(
        &self,
        hardware: &[Hardware],
        known: &[&Description],
    ) -> (Vec<Description>, Vec<(String, String)>) {
        let machine = Machine {
            hardware: hardware.into(),
            ..Machine::default()
        };
        let client = Some(Extensions::parse(self.client));
        let capabilities = Capabilities::new(client, self.family, |_| true);
        discover(&machine, &capabilities, known, self)
    }
}

struct Case {
    name: &'static str,
    machine: Vec<Hardware>,
    driver: Driver,
    devices: Vec<(Backing, Kind, Option<Hardware>)>,
    /// The displays that are initialised, in order.
    started: Vec<Backing>,
}

fn check(cases: impl IntoIterator<Item = Case>) {
    for case in cases {
        let (found, _) = case.driver.on(&case.machine, &[]);
        let found: Vec<_> = found
            .into_iter()
            .map(|it| (it.backing, it.kind, it.hardware))
            .collect();
        assert_eq!(found, case.devices, "{}", case.name);
        assert_eq!(case.driver.started.take(), case.started, "{}", case.name);
    }
}

#[test]
#[rustfmt::skip]
fn with_gbm_each_gpu_that_the_driver_drives_is_a_device() {
    let on = |nodes: &[u64], hardware| (gbm(nodes), Kind::Gpu, Some(hardware));
    check([
        Case {
            name: "two GPUs are each started once, by the render node",
            machine: vec![on_pci(Role::Display, CARD), gpu(FIRST), gpu(SECOND)],
            driver: driver(Family::Other, &[(gbm(&[FIRST]), OnGpu), (gbm(&[SECOND]), OnGpu), (gbm(&[CARD]), OnGpu)]),
            devices: vec![on(&[FIRST], gpu(FIRST)), on(&[SECOND], gpu(SECOND))],
            started: vec![gbm(&[FIRST]), gbm(&[SECOND])],
        },
        Case {
            name: "another maker's GPU is left out",
            machine: vec![gpu(FIRST), gpu(SECOND)],
            driver: driver(Family::Other, &[(gbm(&[SECOND]), OnGpu)]),
            devices: vec![on(&[SECOND], gpu(SECOND))],
            started: vec![gbm(&[FIRST]), gbm(&[1]), gbm(&[SECOND])],
        },
        Case {
            name: "a driver that takes only the card gets the card",
            machine: vec![gpu(FIRST)],
            driver: driver(Family::Other, &[(gbm(&[1]), OnGpu)]),
            devices: vec![on(&[1], gpu(FIRST))],
            started: vec![gbm(&[FIRST]), gbm(&[1])],
        },
        Case {
            name: "a denied GPU and an NPU are never opened",
            machine: vec![on_pci(Role::Other, CARD), denied(gpu(FIRST)), gpu(SECOND)],
            driver: driver(Family::Other, &[(gbm(&[CARD]), OnGpu), (gbm(&[FIRST]), OnGpu), (gbm(&[SECOND]), OnGpu)]),
            devices: vec![on(&[SECOND], gpu(SECOND))],
            started: vec![gbm(&[SECOND])],
        },
        Case {
            name: "a GPU outside DRM is reached through the display's card",
            machine: vec![mali(true)],
            driver: driver(Family::Other, &[(gbm(&[CARD]), OnGpu)]),
            devices: vec![on(&[CARD], mali(true))],
            started: vec![gbm(&[CARD])],
        },
        Case {
            name: "the CPU does not count beside a GPU",
            machine: vec![gpu(FIRST), gpu(SECOND)],
            driver: driver(Family::Mesa, &[(gbm(&[FIRST]), InSoftware), (gbm(&[SECOND]), OnGpu)]),
            devices: vec![on(&[SECOND], gpu(SECOND))],
            started: vec![gbm(&[FIRST]), gbm(&[SECOND])],
        },
        Case {
            name: "where there is only the CPU, it draws through the card",
            machine: vec![gpu(FIRST)],
            driver: driver(Family::Mesa, &[(gbm(&[FIRST]), InSoftware)]),
            devices: vec![on(&[1, FIRST], gpu(FIRST))],
            started: vec![gbm(&[FIRST])],
        },
        Case {
            name: "the CPU never stands for a GPU outside DRM",
            machine: vec![mali(true)],
            driver: driver(Family::Mesa, &[(gbm(&[CARD]), InSoftware), (Surfaceless, InSoftware)]),
            devices: vec![(Surfaceless, Kind::Software, None)],
            started: vec![gbm(&[CARD]), Surfaceless],
        },
        Case {
            name: "a display card is the last resort, and one is enough",
            machine: vec![on_pci(Role::Display, CARD), on_pci(Role::Display, 1)],
            driver: driver(Family::Other, &[(gbm(&[CARD]), OnGpu), (gbm(&[1]), OnGpu)]),
            devices: vec![on(&[CARD], on_pci(Role::Display, CARD))],
            started: vec![Surfaceless, DefaultDisplay, gbm(&[CARD])],
        },
        Case {
            name: "no libgbm is loaded for a software driver",
            machine: vec![gpu(FIRST)],
            driver: Driver { has_libgbm: false, ..driver(Family::SwiftShader, &[(gbm(&[FIRST]), InSoftware), (Surfaceless, InSoftware)]) },
            devices: vec![(Surfaceless, Kind::Software, None)],
            started: vec![Surfaceless],
        },
        Case {
            name: "the display that showed it to be no software driver is not started twice",
            machine: vec![gpu(FIRST)],
            driver: Driver { has_libgbm: false, ..driver(Family::Other, &[(Surfaceless, OnGpu)]) },
            devices: vec![(Surfaceless, Kind::Gpu, Some(gpu(FIRST)))],
            started: vec![Surfaceless, gbm(&[FIRST]), gbm(&[1])],
        },
    ]);
}

#[test]
#[rustfmt::skip]
fn without_gbm_the_drivers_own_display_is_the_device() {
    check([
        Case {
            name: "with no graphics hardware nothing is started",
            machine: vec![on_pci(Role::Other, CARD)],
            driver: plain_driver(Family::Other),
            devices: vec![(DefaultDisplay, Kind::Unknown, None)],
            started: vec![],
        },
        Case {
            name: "a driver with no display has no device",
            machine: vec![],
            driver: driver(Family::Other, &[]),
            devices: vec![],
            started: vec![],
        },
        Case {
            name: "it is on the only GPU",
            machine: vec![gpu(FIRST)],
            driver: plain_driver(Family::Other),
            devices: vec![(DefaultDisplay, Kind::Gpu, Some(gpu(FIRST)))],
            started: vec![DefaultDisplay],
        },
        Case {
            name: "of two GPUs, it is on the one that it opened",
            machine: vec![gpu(FIRST), gpu(SECOND)],
            driver: Driver { opens: vec![SECOND], ..plain_driver(Family::Other) },
            devices: vec![(DefaultDisplay, Kind::Gpu, Some(gpu(SECOND)))],
            started: vec![DefaultDisplay],
        },
        Case {
            name: "if it opened both, there is no guess",
            machine: vec![gpu(FIRST), gpu(SECOND)],
            driver: Driver { opens: vec![FIRST, SECOND], ..plain_driver(Family::Other) },
            devices: vec![(DefaultDisplay, Kind::Gpu, None)],
            started: vec![DefaultDisplay],
        },
    ]);
}

#[test]
#[rustfmt::skip]
fn a_driver_that_a_probe_would_harm_is_not_started() {
    for (family, machine, expected) in [
        (Family::Libhybris, vec![mali(true)], Some(Probing::Never)),
        (Family::Broadcom, vec![on_pci(Role::Display, CARD)], Some(Probing::ForSelectors)),
        (Family::BeforeClientExtensions, vec![], Some(Probing::ForSelectors)),
        (Family::Broadcom, vec![mali(false)], None),
        (Family::Other, vec![mali(false)], None),
    ] {
        let driver = plain_driver(family);
        let probing: Vec<_> = driver.on(&machine, &[]).0.iter().map(|it| it.probing).collect();
        assert_eq!(probing, expected.as_slice(), "{family:?}");
        assert_eq!(driver.started.take(), [], "{family:?}");
    }
}

#[test]
fn a_later_look_starts_only_a_gpu_that_is_new() {
    let gbm_driver = driver(
        Family::Other,
        &[(gbm(&[FIRST]), OnGpu), (gbm(&[SECOND]), OnGpu)],
    );
    for (driver, expected) in [
        (gbm_driver, vec![gbm(&[SECOND])]),
        (plain_driver(Family::Other), vec![]),
        (plain_driver(Family::Libhybris), vec![]),
    ] {
        let (known, _) = driver.clone().on(&[gpu(FIRST)], &[]);
        let (new, _) = driver.on(&[gpu(FIRST), gpu(SECOND)], &[&known[0]]);
        assert_eq!(
            new.into_iter().map(|it| it.backing).collect::<Vec<_>>(),
            expected
        );
        assert_eq!(driver.started.take(), expected);
    }
}

#[test]
fn what_is_passed_over_has_a_reason() {
    let driver = driver(
        Family::Mesa,
        &[(gbm(&[130]), InSoftware), (gbm(&[131]), OnGpu)],
    );
    let (_, passed_over) = driver.on(&[denied(gpu(128)), gpu(129), gpu(130), gpu(131)], &[]);
    let expected = [
        ("/dev/dri/renderD128", "permission denied"),
        ("/dev/dri/renderD129", "it does not start"),
        (
            "/dev/dri/renderD130",
            "the driver can only render in software there",
        ),
    ];
    assert_eq!(
        passed_over,
        expected.map(|(node, reason)| (node.into(), reason.into()))
    );
}
