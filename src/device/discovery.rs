//! Decides which devices exist, for a driver that lists none.
//!
//! The driver is reached only through `Probe`, so these are decisions about plain data.

use std::path::{Path, PathBuf};

use super::{Backing, Description};
use crate::driver::{Capabilities, Renderer};
use crate::drm::{Hardware, Machine, Role};
use crate::egl::tokens::PLATFORM_GBM_KHR;

pub trait Probe {
    /// What renders through GBM on this node.
    fn node(&self, path: &Path) -> Result<Renderer, String>;
    /// What renders on one of `Backing::shared`, and which nodes were open meanwhile.
    fn shared(&self, backing: &Backing) -> Result<(Renderer, Vec<u64>), String>;
    /// Whether the driver has that display at all. This initialises nothing.
    fn has(&self, backing: &Backing) -> bool;
    /// Whether a libgbm is in the process already.
    fn has_libgbm(&self) -> bool;
}

#[derive(Default)]
pub struct Discovery {
    pub found: Vec<Description>,
    /// What was tried in vain, with the reason.
    pub passed_over: Vec<(String, String)>,
}

/// Whether the shim must leave it to the program to open the first display. Broadcom's driver, which has
/// no client string, exits the process if its node will not open.
fn must_not_probe(capabilities: &Capabilities, machine: &Machine) -> bool {
    let has_its_node = machine
        .may_open_vchiq
        .unwrap_or(machine.with_role(Role::Gpu).next().is_some());
    (capabilities.client.is_none() && !has_its_node) || capabilities.first_display_decides()
}

/// The nodes through which the driver renders on `hardware`, and what renders there.
pub fn reach(hardware: &Hardware, probe: &dyn Probe) -> Result<(Vec<PathBuf>, Renderer), String> {
    let mut failure = String::from(if hardware.may_open() {
        "it has no DRM node"
    } else {
        "permission denied"
    });
    for node in hardware
        .nodes()
        .filter(|node| node.may_open && hardware.may_open())
    {
        match probe.node(&node.path) {
            Ok(renderer) => {
                // A software renderer draws into dumb buffers, which the kernel gives only to a card.
                let card = hardware
                    .card
                    .iter()
                    .filter(|card| renderer.is_software && card.may_open && *card != node);
                return Ok((
                    card.chain([node]).map(|node| node.path.clone()).collect(),
                    renderer,
                ));
            }
            Err(reason) => failure = reason,
        }
    }
    Err(failure)
}

/// `known` are the devices so far. If there are any, only GPUs that have been plugged in are looked for.
pub fn synthesize(
    machine: &Machine,
    capabilities: &Capabilities,
    known: &[&Description],
    probe: &dyn Probe,
) -> Discovery {
    let mut discovery = Discovery::default();
    let has_gbm =
        capabilities.has_platform(PLATFORM_GBM_KHR) && !must_not_probe(capabilities, machine);
    let shared = || {
        let mut shared = Discovery::default();
        if known.is_empty() {
            shared.try_shared(machine, capabilities, probe);
        }
        shared
    };
    // SwiftShader names GBM but does not use it. Mesa's libgbm would load a whole driver for nothing.
    let mut early = (has_gbm && !probe.has_libgbm()).then(shared);
    let is_software = |early: &mut Discovery| {
        known
            .iter()
            .copied()
            .chain(&early.found)
            .any(|description| description.is_software == Some(true))
    };
    if let Some(software) = early.take_if(is_software) {
        return software;
    }
    if has_gbm {
        discovery.try_nodes(machine.with_role(Role::Gpu), known, probe);
    }
    if discovery.found.is_empty() {
        let Discovery { found, passed_over } = early.unwrap_or_else(shared);
        discovery.found = found;
        discovery.passed_over.extend(passed_over);
    }
    if known.is_empty() && discovery.found.is_empty() && has_gbm {
        // Cards with no render node all lead to the same CPU or the same unseen GPU, so one is enough.
        for card in machine.with_role(Role::Display) {
            if discovery.found.is_empty() {
                discovery.try_nodes([card].into_iter(), known, probe);
            }
        }
    }
    discovery
}

impl Discovery {
    fn pass_over(&mut self, hardware: &Hardware, reason: impl Into<String>) {
        self.passed_over.push((hardware.to_string(), reason.into()));
    }

    fn try_nodes<'a>(
        &mut self,
        candidates: impl Iterator<Item = &'a Hardware>,
        known: &[&Description],
        probe: &dyn Probe,
    ) {
        let mut reached = Vec::new();
        for hardware in candidates.filter(|gpu| {
            !known
                .iter()
                .any(|description| description.identity == gpu.bus.identity())
        }) {
            match reach(hardware, probe) {
                Ok((nodes, renderer)) => reached.push((hardware, nodes, renderer)),
                Err(reason) => self.pass_over(hardware, reason),
            }
        }
        // Mesa renders on any node, on the CPU. That counts as driving a GPU only where it drives no other.
        let mut renderers = known
            .iter()
            .filter_map(|description| description.renderer.as_ref())
            .chain(reached.iter().map(|it| &it.2));
        let any_accelerated = renderers.any(|renderer| !renderer.is_software);
        for (hardware, nodes, renderer) in reached {
            if renderer.is_software && (any_accelerated || hardware.bus.non_drm_node().is_some()) {
                self.pass_over(hardware, "the driver can only render in software there");
            } else {
                self.found
                    .push(Description::on_nodes(hardware, nodes, renderer));
            }
        }
    }

    fn try_shared(&mut self, machine: &Machine, capabilities: &Capabilities, probe: &dyn Probe) {
        let backings = Backing::shared(capabilities);
        if must_not_probe(capabilities, machine) {
            self.found.push(Description {
                may_probe: false,
                ..Description::on_display(backings[0].clone(), machine.sole_gpu(), None)
            });
        } else if machine
            .hardware
            .iter()
            .all(|hardware| hardware.role == Role::Other)
        {
            // There is nothing to choose between.
            let backing = backings.iter().find(|backing| probe.has(backing));
            self.found.extend(
                backing.map(|backing| Description::on_display(backing.clone(), None, None)),
            );
        } else {
            for backing in backings {
                match probe.shared(backing) {
                    Ok((renderer, open)) => {
                        let gpu = Description::gpu_of(&renderer, machine, &open);
                        return self.found.push(Description::on_display(
                            backing.clone(),
                            gpu,
                            Some(renderer),
                        ));
                    }
                    Err(reason) => self.passed_over.push((backing.describe().into(), reason)),
                }
            }
        }
    }
}
