use std::cell::Cell;

use common::drm::{Node, Role};
use common::selector::parse_list;

use super::*;

#[derive(Clone)]
struct Fake {
    hardware: Option<Hardware>,
    name: &'static str,
    renderer: &'static str,
    is_foreign: bool,
    device_type: Option<DeviceType>,
    ability: Ability,
    cuda: Option<Attrib>,
    is_probed: Cell<bool>,
}

/// A GPU that draws, on this PCI bus, whose number is also that of its node, its hash and its UUID.
fn gpu(number: u8, name: &'static str) -> Fake {
    let mut hardware = Hardware::new(pci(number), "driver".into(), Role::Gpu);
    hardware.render = Some(Node {
        path: "node".into(),
        number: number.into(),
        may_open: true,
    });
    Fake {
        hardware: Some(hardware),
        name,
        renderer: "",
        is_foreign: false,
        device_type: None,
        ability: Ability::Draws,
        cuda: None,
        is_probed: Cell::new(false),
    }
}

fn pci(number: u8) -> Bus {
    let uevent = format!("PCI_SLOT_NAME=0000:{number:02x}:00.0\nPCI_ID=1002:{number:x}");
    Bus::parse("pci", "", &uevent).unwrap()
}

impl Fake {
    fn number(&self) -> u8 {
        let node = self.hardware.as_ref().and_then(|it| it.render.as_ref());
        node.map_or(0, |node| node.number as u8)
    }
}

impl Candidate for Fake {
    fn hardware(&self) -> Option<&Hardware> {
        self.hardware.as_ref()
    }
    fn is_foreign(&self) -> bool {
        self.is_foreign
    }
    fn is_nvidia(&self) -> bool {
        self.name.starts_with("RTX") && !self.is_foreign
    }
    fn hash(&self) -> Hash {
        Hash(self.number().into())
    }
    fn uuid(&self) -> Uuid {
        Uuid([self.number(); 16])
    }
    fn shims_uuid(&self) -> Uuid {
        Uuid([!self.number(); 16])
    }
    fn names(&self) -> impl Iterator<Item = String> {
        std::iter::once(self.name.into())
    }
    fn renders_with(&self, name: &str) -> bool {
        self.is_probed.set(true);
        self.renderer.contains(name)
    }
    fn is_cpu(&self) -> bool {
        self.hardware.is_none()
    }
    fn device_type(&self) -> Option<DeviceType> {
        self.device_type
    }
    fn ability(&self, proof: Proof) -> Ability {
        self.is_probed
            .set(self.is_probed.get() || proof == Proof::Probe);
        self.ability
    }
    fn cuda_ordinal(&self) -> Option<Attrib> {
        self.cuda
    }
}

fn around<'a>() -> Surroundings<'a> {
    Surroundings {
        rank: Ok(4),
        allocation: None,
        order: &Vec::new,
        // The last is the emptiest.
        spread: &|gpus, draws| gpus.into_iter().rfind(|&it| draws(it)),
        node: &|name| name.strip_prefix("card")?.parse().ok(),
        most: usize::MAX,
    }
}

fn find(typed: &str, all: &[Fake], around: &Surroundings<'_>) -> Result<Vec<usize>, String> {
    matches(&parse_list(typed)?[0], &Vec::from_iter(all), around)
}

/// Each case has the matches, or part of the reason that there are none.
#[track_caller]
fn check(all: &[Fake], around: &Surroundings<'_>, cases: &[(&str, Result<&[usize], &str>)]) {
    for (typed, expected) in cases {
        match (find(typed, all, around), expected) {
            (Ok(found), Ok(expected)) if found == *expected => {}
            (Err(reason), Err(part)) if reason.contains(part) => {}
            (found, _) => panic!("{typed} gives {found:?}, not {expected:?}"),
        }
    }
}

fn given(buses: &[u8]) -> Allocation {
    Allocation {
        variables: "GIVEN=list".into(),
        shares: buses.iter().map(|&it| Share::Gpu(pci(it))).collect(),
    }
}

#[test]
fn each_selector_has_its_meaning() {
    use DeviceType::{Discrete, Integrated};
    let nvidia = |number| Fake {
        device_type: Some(Discrete),
        ..gpu(number, "RTX 4060")
    };
    let all = [
        Fake {
            is_foreign: true,
            ability: Ability::Unusable,
            ..nvidia(0x11)
        },
        Fake {
            device_type: Some(Integrated),
            ..gpu(0x20, "Iris")
        },
        Fake {
            hardware: None,
            renderer: "llvmpipe",
            ability: Ability::Unusable,
            ..gpu(0, "CPU")
        },
        Fake {
            cuda: Some(1),
            ..nvidia(0x11)
        },
        Fake {
            cuda: Some(0),
            ..nvidia(0x12)
        },
    ];
    check(
        &all,
        &around(),
        &[
            ("all", Ok(&[0, 1, 2, 3, 4])),
            ("0", Ok(&[0])),
            ("5", Err("")),
            ("card17", Ok(&[3])),
            ("/nowhere", Err("no such node")),
            ("11:00.0", Ok(&[3])),
            ("1002:20", Ok(&[1])),
            ("0x12", Ok(&[4])),
            ("GPU-12", Ok(&[4])),
            ("GPU-1", Err("several")),
            ("GPU-edededed", Ok(&[4])),
            ("GPU-ed", Err("")),
            ("rtx4060", Ok(&[3, 4])),
            ("llvmpipe", Ok(&[2])),
            ("software", Ok(&[2])),
            ("integrated", Ok(&[1])),
            ("discrete", Ok(&[3, 4])),
            ("hardware", Ok(&[1, 3, 4])),
            ("rank", Ok(&[3])),
            ("cuda", Ok(&[4, 3])),
            ("cuda:1", Ok(&[3])),
            ("cuda:2", Err("CUDA sees no such GPU")),
            ("cuda:rank", Ok(&[4])),
            ("job", Ok(&[1, 3, 4])),
            ("job:2", Ok(&[4])),
            ("job:3", Err("this process has 3")),
            ("job:rank", Ok(&[3])),
            ("job:1-2", Ok(&[3, 4])),
            ("job:1-3", Err("this process has 3")),
            ("job:0-1:spread", Ok(&[3])),
            ("cuda:0-1", Ok(&[4, 3])),
            ("cuda:1-2", Err("counts from 0, and has 2")),
            ("cuda:0-1:spread", Ok(&[3])),
            ("cuda:1:rank", Ok(&[3])),
            ("spread", Ok(&[4])),
            ("rtx:rank", Ok(&[3])),
            ("discrete:spread", Ok(&[4])),
            ("all:rank", Ok(&[3])),
            ("software:spread", Ok(&[2])),
            ("0:spread", Err("renders on no GPU")),
            ("auto:rank", Ok(&[3])),
        ],
    );
    let order = || {
        vec![
            Share::Cuda {
                list: None,
                among: 2,
            },
            Share::Gpu(pci(0x20)),
        ]
    };
    check(
        &all,
        &Surroundings {
            order: &order,
            ..around()
        },
        &[
            ("job", Ok(&[4, 3, 1])),
            ("job:0", Ok(&[4])),
            ("hardware", Ok(&[1, 3, 4])),
        ],
    );
}

#[test]
fn a_type_that_no_device_has_is_a_name() {
    let all = [gpu(1, "Card"), gpu(2, "Integrated Graphics")];
    check(
        &all,
        &around(),
        &[("integrated", Ok(&[1])), ("discrete", Err(""))],
    );
}

#[test]
fn a_job_has_only_the_gpus_that_it_was_given_and_each_keeps_its_number() {
    let mut all = [1, 2, 3, 4].map(|number| gpu(number, ""));
    all[0].ability = Ability::ComputeOnly;
    let check = |buses: &[u8], cases| {
        check(
            &all,
            &Surroundings {
                allocation: Some(&given(buses)),
                ..around()
            },
            cases,
        )
    };
    check(
        &[4, 3, 2],
        &[
            ("job", Ok(&[3, 2, 1])),
            ("job:2", Ok(&[1])),
            ("job:3", Err("GIVEN=list leaves 3")),
            ("job:rank", Ok(&[2])),
            ("job:0-1", Ok(&[3, 2])),
            ("job:0-1:rank", Ok(&[3])),
            ("job:0-1:spread", Ok(&[2])),
            ("job:2-3", Err("GIVEN=list leaves 3")),
        ],
    );
    check(
        &[1, 9, 2],
        &[
            ("job", Ok(&[1])),
            ("job:spread", Ok(&[1])),
            ("job:0", Err("compute-only")),
            ("job:1", Err("cannot render on what GIVEN=list leaves")),
        ],
    );
    check(&[], &[("job:rank", Err("GIVEN=list leaves no GPU"))]);
    assert!(all.iter().all(|it| !it.is_probed.get()));
    check(&[2], &[("hardware", Ok(&[1, 2, 3]))]);
}

#[test]
fn only_compute_cards_are_no_hardware() {
    let all = [Fake {
        ability: Ability::ComputeOnly,
        ..gpu(1, "")
    }];
    check(&all, &around(), &[("hardware", Err("`software` works"))]);
}

#[test]
fn gpus_are_probed_only_until_there_are_enough() {
    let cases = [
        ("hardware", 1, 2),
        ("rank", usize::MAX, 3),
        ("hardware", usize::MAX, 4),
        ("radeon", 1, 0),
        ("spread", usize::MAX, 1),
        ("radeon:spread", usize::MAX, 1),
    ];
    for (typed, most, probed) in cases {
        let mut all = [1, 2, 3, 4].map(|number| gpu(number, "Radeon"));
        all[0].ability = Ability::Unusable;
        find(
            typed,
            &all,
            &Surroundings {
                rank: Ok(1),
                most,
                ..around()
            },
        )
        .unwrap();
        assert_eq!(
            all.iter().filter(|it| it.is_probed.get()).count(),
            probed,
            "{typed}"
        );
    }
}
