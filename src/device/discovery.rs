//! Decides which devices exist, for a driver that lists none.
//!
//! The driver is reached only through `Probe`, which initialises displays. The rest is plain data.

use std::path::{Path, PathBuf};

use common::drm::{Hardware, Machine, Role};
use common::egl::tokens::PLATFORM_GBM_KHR;

use super::{Backing, Description, Kind, Probing};
use crate::driver::{Capabilities, Renderer};

pub trait Probe {
    /// What renders through GBM on this node.
    fn gbm(&self, node: &Path) -> Result<Renderer, String>;
    /// What renders on one of `Backing::deviceless`, and the `st_rdev` of each node that was open meanwhile.
    fn deviceless(&self, backing: &Backing) -> Result<(Renderer, Vec<u64>), String>;
    /// Whether the driver has that display at all. This initialises nothing.
    fn has(&self, backing: &Backing) -> bool;
    /// Whether a libgbm is in the process already.
    fn has_libgbm(&self) -> bool;
}

struct Discovery<'a> {
    machine: &'a Machine,
    capabilities: &'a Capabilities,
    /// The devices of earlier scans. If there are any, only hotplugged GPUs are looked for.
    known: &'a [&'a Description],
    probe: &'a dyn Probe,
    /// What was tried in vain, with the reason.
    passed_over: Vec<(String, String)>,
}

/// The new devices, and what was passed over.
pub fn discover(
    machine: &Machine,
    capabilities: &Capabilities,
    known: &[&Description],
    probe: &dyn Probe,
) -> (Vec<Description>, Vec<(String, String)>) {
    let mut discovery = Discovery {
        machine,
        capabilities,
        known,
        probe,
        passed_over: Vec::new(),
    };
    (discovery.run(), discovery.passed_over)
}

/// The nodes through which the driver renders on `hardware`, and what renders there.
pub fn try_gbm(hardware: &Hardware, probe: &dyn Probe) -> Result<(Vec<PathBuf>, Renderer), String> {
    if !hardware.may_open() {
        return Err("permission denied".into());
    }
    let mut failure = String::from("it has no DRM node");
    for node in hardware.nodes().filter(|node| node.may_open) {
        match probe.gbm(&node.path) {
            Ok(renderer) => {
                let mut nodes = vec![node.path.clone()];
                // A software renderer draws into dumb buffers, which a render node refuses, so try the primary first.
                if let Some(card) = &hardware.card
                    && renderer.is_software
                    && card.may_open
                    && card != node
                {
                    nodes.insert(0, card.path.clone());
                }
                return Ok((nodes, renderer));
            }
            Err(reason) => failure = reason,
        }
    }
    Err(failure)
}

impl Discovery<'_> {
    fn run(&mut self) -> Vec<Description> {
        let (machine, family) = (self.machine, self.capabilities.family);
        if machine.is_denied_its_gpu() && !family.survives_denied_gpu() {
            machine
                .with_role(Role::Gpu)
                .for_each(|gpu| self.pass_over(gpu, "permission denied"));
            return Vec::new();
        }
        let has_gpu = machine.with_role(Role::Gpu).next().is_some();
        if family.first_display_decides() {
            return self.unprobed(Probing::Never);
        }
        if family.may_exit_without_gpu() && !has_gpu {
            return self.unprobed(Probing::ForSelectors);
        }
        if !self.capabilities.has_platform(PLATFORM_GBM_KHR) {
            return self.on_deviceless_display();
        }

        // SwiftShader names GBM but does not use it. Mesa's libgbm would load a whole driver for
        // nothing, so where none is loaded, see first whether the driver is a software one.
        let mut deviceless = None;
        if !self.probe.has_libgbm() {
            let found = self.on_deviceless_display();
            let is_software = |device: &Description| device.kind == Kind::Software;
            if found
                .iter()
                .chain(self.known.iter().copied())
                .any(is_software)
            {
                return found;
            }
            deviceless = Some(found);
        }

        let found = self.on_gbm(machine.with_role(Role::Gpu));
        if !found.is_empty() || !self.known.is_empty() {
            return found;
        }
        let found = deviceless.unwrap_or_else(|| self.on_deviceless_display());
        if !found.is_empty() {
            return found;
        }
        // Last, the display controllers' nodes. They all lead to the same CPU or unseen GPU, so one is enough.
        for card in machine.with_role(Role::Display) {
            let found = self.on_gbm([card].into_iter());
            if !found.is_empty() {
                return found;
            }
        }
        Vec::new()
    }

    fn pass_over(&mut self, hardware: &Hardware, reason: impl Into<String>) {
        self.passed_over.push((hardware.to_string(), reason.into()));
    }

    /// One device, made with no probe, for a driver whose first display must be the program's.
    fn unprobed(&self, probing: Probing) -> Vec<Description> {
        if !self.known.is_empty() {
            return Vec::new();
        }
        let backing = Backing::deviceless(self.capabilities)[0].clone();
        let device = Description::on_display(backing, self.machine.sole_gpu(), None);
        vec![Description { probing, ..device }]
    }

    fn on_gbm<'a>(&mut self, candidates: impl Iterator<Item = &'a Hardware>) -> Vec<Description> {
        let known = self.known;
        let is_known = |gpu: &Hardware| {
            known
                .iter()
                .filter_map(|it| it.hardware.as_ref())
                .any(|it| it.bus.identity() == gpu.bus.identity())
        };
        let mut working = Vec::new();
        for hardware in candidates.filter(|gpu| !is_known(gpu)) {
            match try_gbm(hardware, self.probe) {
                Ok((nodes, renderer)) => working.push((hardware, nodes, renderer)),
                Err(reason) => self.pass_over(hardware, reason),
            }
        }

        // Mesa falls back to software on any DRM node. Such a node is a device only if the driver accelerates no GPU.
        let earlier = known.iter().filter_map(|device| device.renderer.as_ref());
        let mut renderers = earlier.chain(working.iter().map(|(_, _, renderer)| renderer));
        let drives_any = renderers.any(|renderer| !renderer.is_software);
        let mut found = Vec::new();
        for (hardware, nodes, renderer) in working {
            if renderer.is_software && (drives_any || hardware.bus.non_drm_node().is_some()) {
                self.pass_over(hardware, "the driver can only render in software there");
            } else {
                found.push(Description::on_gbm(hardware, nodes, renderer));
            }
        }
        found
    }

    /// The device of the first of the driver's surfaceless and default displays that works.
    fn on_deviceless_display(&mut self) -> Vec<Description> {
        if !self.known.is_empty() {
            return Vec::new();
        }
        let has_graphics = self
            .machine
            .hardware
            .iter()
            .any(|it| it.role != Role::Other);
        for backing in Backing::deviceless(self.capabilities) {
            // With no GPU or display controller there is no hardware to identify, so skip `eglInitialize`.
            if !has_graphics {
                if self.probe.has(backing) {
                    return vec![Description::on_display(backing.clone(), None, None)];
                }
                continue;
            }
            match self.probe.deviceless(backing) {
                Ok((renderer, open)) => {
                    let gpu = Description::gpu_of(&renderer, self.machine, &open);
                    return vec![Description::on_display(
                        backing.clone(),
                        gpu,
                        Some(renderer),
                    )];
                }
                Err(reason) => self.passed_over.push((backing.describe().into(), reason)),
            }
        }
        Vec::new()
    }
}

#[cfg(test)]
mod tests;
