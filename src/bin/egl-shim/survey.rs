//! Queries the driver from child processes, so that a crash, a hang or an `exit` in it loses only one answer.

pub mod change;
pub mod drop_in;
pub mod environment;
pub mod process;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use common::egl::is_software_name;
use common::environment::PRELOAD;
use common::settings;
use serde::Serialize;

use crate::child::{Strings, Task};
use crate::library::drop_in::SONAMES;
use crate::trace::Event;
use crate::{library, lossy};
use change::Step;
use environment::Environment;
use process::Outcome;

/// With a selector, the shim also loads an NVIDIA library that no vendor file names.
pub const EVERY_DEVICE: &str = "all";

/// In seconds.
pub const TIMEOUT: u32 = 15;

#[derive(clap::Args)]
pub struct Driver {
    /// The libEGL to wrap
    #[arg(long, value_name = "LIB")]
    pub vendor: Option<PathBuf>,
    /// How long the driver gets for each device
    #[arg(long, value_name = "SECONDS", default_value_t = TIMEOUT, value_parser = clap::value_parser!(u32).range(1..))]
    pub timeout: u32,
}

/// A row of `egl-shim list`. Scripts read these fields: they may be added to, but not changed.
#[derive(Default, Serialize)]
pub struct Device {
    pub index: usize,
    pub name: String,
    pub card: Option<String>,
    pub render_node: Option<String>,
    pub bus: Option<String>,
    pub kernel_driver: Option<String>,
    #[serde(rename = "type")]
    pub device_type: Option<String>,
    /// Its number in CUDA, under this process's variables.
    pub cuda: Option<usize>,
    pub hash: String,
    /// `None` if the device was not tried, and the driver would have had to initialise it to give its UUID.
    pub uuid: Option<String>,
    pub origin: String,
    /// No vendor file names its library, so only a program with a selector gets it.
    pub unregistered: bool,
    pub software: Option<bool>,
    /// False for a device that doctor's selector leaves out. It may be another job's. JSON has it only then.
    #[serde(skip_serializing_if = "Clone::clone")]
    pub tried: bool,
    pub renders: bool,
    pub renderer: Option<String>,
    pub error: Option<String>,
    /// Whether it has `EGL_NV_device_cuda`, and so is from NVIDIA's driver. Mesa lists NVIDIA's GPUs too, and fails
    /// on them. `None` if the child died before it could tell.
    #[serde(skip)]
    pub has_cuda: Option<bool>,
    #[serde(skip)]
    pub is_compute_only: bool,
}

impl Device {
    pub fn is_working_gpu(&self) -> bool {
        self.renders && self.software != Some(true)
    }

    /// Whether it is NVIDIA's own and does not render, or a driver died on it.
    pub fn has_failed(&self) -> bool {
        self.tried && !self.renders && self.has_cuda != Some(false)
    }

    /// Whether this is the `target` of a `probe` event.
    pub fn is_at(&self, target: &str) -> bool {
        let names = [&self.card, &self.render_node, &self.bus];
        target == format!("#{}", self.index)
            || names.iter().any(|name| name.as_deref() == Some(target))
    }
}

/// A probe that killed a child, and that later children go without.
#[derive(Clone, Serialize)]
pub struct Casualty {
    pub target: String,
    pub error: String,
}

pub struct Listing {
    /// The outcome of the child that listed the devices.
    pub outcome: Outcome,
    /// The selected devices, in the selectors' order, and then the others.
    pub devices: Vec<Device>,
    pub casualties: Vec<Casualty>,
    /// What the driver said on standard error while it was tried on each device.
    pub said: Vec<String>,
    /// The EGL and GL strings of each device that was tried, by its index.
    pub strings: BTreeMap<usize, Strings>,
}

impl Listing {
    /// Takes the other's rows for the devices that only it has tried.
    pub fn complete_from(&mut self, other: Self) {
        for row in other.devices.into_iter().filter(|it| it.tried) {
            let mut untried = self.devices.iter_mut().filter(|it| !it.tried);
            if let Some(device) = untried.find(|it| it.hash == row.hash) {
                *device = row;
            }
        }
        self.said.extend(other.said);
        self.strings.extend(other.strings);
    }
}

#[derive(Clone)]
pub struct Survey<'a> {
    driver: &'a Driver,
    shim: String,
    /// What every child starts with.
    pub environment: Environment,
}

impl<'a> Survey<'a> {
    pub fn new(driver: &'a Driver) -> Result<Self> {
        let mut steps = drop_in::bypass();
        steps.push(Step::set(PRELOAD, library::preload()?.to_string_lossy()));
        if let Some(vendor) = &driver.vendor {
            steps.push(Step::set(
                settings::VENDOR,
                library::vendor(vendor).to_string_lossy(),
            ));
        }
        let mut environment = Environment::own().changed(&steps);
        let has_libegl = |folder: &String| lossy::path(folder).join(SONAMES[0]).exists();
        environment
            .bundle
            .rpath
            .extend(conda_rpath(&environment).filter(has_libegl));
        Ok(Self {
            driver,
            shim: library::path()?.to_string_lossy().into(),
            environment,
        })
    }

    pub fn within(&self, environment: &Environment) -> Self {
        Self {
            environment: environment.clone(),
            ..self.clone()
        }
    }

    /// Has a child do the task, untraced unless the steps say otherwise.
    pub fn ask(&self, task: Task, steps: &[Step]) -> Result<Outcome> {
        let plain = [
            Step::unset(settings::DISABLE),
            Step::unset(settings::HIDE),
            Step::unset(settings::TRACE),
            // Only then does Mesa say why a driver did not load.
            Step::set("EGL_LOG_LEVEL", "debug"),
        ];
        let environment = self.environment.changed(&plain).changed(steps);
        let mut command = environment.command(&std::env::current_exe()?, &self.shim);
        command.arg("child").args(task.arguments());
        process::run(command, self.driver.timeout)
    }

    /// Has one child list the devices, as a program would with these selectors.
    pub fn list_selected(&self, selectors: &str, casualties: &[Casualty]) -> Result<Outcome> {
        let mut outcome = self.ask(Task::List, &selecting(selectors, casualties))?;
        // The shim's own failure has the cause, such as the loader's error.
        if outcome.named("library").next().is_none()
            && let Some(cause) = outcome.named("failure").last().map(|it| it.reason.clone())
        {
            outcome.answer.error = Some(cause);
        }
        Ok(outcome)
    }

    /// Lists the devices, and tries to render on those of these selectors, whatever the variables select.
    pub fn list(&self, selectors: &str) -> Result<Listing> {
        let mut casualties: Vec<Casualty> = Vec::new();
        let outcome = loop {
            let outcome = self.list_selected(selectors, &casualties)?;
            match outcome.fatal_probe() {
                Some(target) if !casualties.iter().any(|it| it.target == target) => {
                    casualties.push(Casualty {
                        target: target.into(),
                        error: outcome.answer.error.clone().unwrap_or_default(),
                    });
                }
                _ => break outcome,
            }
        };

        let mut others = Vec::from_iter(outcome.named("device").cloned().map(untried));
        let (mut devices, mut said, mut strings) = (Vec::new(), Vec::new(), BTreeMap::new());
        for selected in outcome.selected() {
            let Some(position) = others.iter().position(|it| it.index == selected.index) else {
                continue;
            };
            let mut device = others.remove(position);
            device.tried = true;
            match casualties.iter().find(|it| device.is_at(&it.target)) {
                Some(casualty) => device.error = Some(casualty.error.clone()),
                None => {
                    let (lines, own) = self.try_out(&mut device, selectors, &casualties)?;
                    said.extend(lines);
                    strings.insert(device.index, own);
                }
            }
            devices.push(device);
        }
        devices.append(&mut others);
        Ok(Listing {
            outcome,
            devices,
            casualties,
            said,
            strings,
        })
    }

    /// Renders on the device and fills in its row. Returns the driver's standard error, and its EGL and GL strings.
    fn try_out(
        &self,
        device: &mut Device,
        selectors: &str,
        casualties: &[Casualty],
    ) -> Result<(Vec<String>, Strings)> {
        // The selectors decide what Mesa's software device renders with, as on WSL.
        let chosen = match device.bus {
            Some(_) => device.hash.clone(),
            None => format!("{},{selectors}", device.hash),
        };
        let Outcome { answer, said, .. } =
            self.ask(Task::Render, &selecting(&chosen, casualties))?;
        if let Some(name) = answer.name {
            device.name = name;
        }
        // On WSL, Mesa's software device renders on the GPU.
        let on_cpu = answer.renderer.as_deref().map(is_software_name);
        let has = |name: &str| Some(answer.extensions.as_ref()?.contains(name));
        device.software = on_cpu.or(has("EGL_MESA_device_software"));
        device.has_cuda = has("EGL_NV_device_cuda");
        device.is_compute_only = answer.is_compute_only && device.software != Some(true);
        device.device_type = answer.device_type;
        device.cuda = answer.cuda;
        device.renders = answer.error.is_none();
        device.renderer = answer.renderer;
        device.error = answer.error;
        Ok((said, answer.strings))
    }
}

/// `$CONDA_PREFIX/lib`, the `DT_RPATH` of the active conda environment's programs. Activation sets no
/// `LD_LIBRARY_PATH`, so a child must be given this folder to get the same libraries. `None` under `--vendor`.
pub fn conda_rpath(environment: &Environment) -> Option<String> {
    let prefix = PathBuf::from(common::system::variable("CONDA_PREFIX")?);
    let has_vendor = environment.variable(settings::VENDOR).is_some();
    let folder = prefix.join("lib");
    // A child gets it by `LD_LIBRARY_PATH`, which cannot hold a colon.
    (!has_vendor && folder.is_dir())
        .then(|| lossy::text(folder))
        .filter(|it| !it.contains(':'))
}

/// The steps for a trace that `trace::read` can read.
pub fn traced() -> Vec<Step> {
    vec![
        Step::set(settings::TRACE, "devices"),
        Step::set(settings::TRACE_FORMAT, "json"),
    ]
}

/// The step that keeps the shim from these probes, as well as from those that the user has `named`.
pub fn skipping(named: Option<&str>, casualties: &[Casualty]) -> Step {
    let mut targets = Vec::from_iter(named);
    targets.extend(casualties.iter().map(|casualty| casualty.target.as_str()));
    Step::set(settings::SKIP, targets.join(","))
}

/// The steps for a traced child with these selectors, which skips the probes that killed earlier children.
fn selecting(selectors: &str, casualties: &[Casualty]) -> Vec<Step> {
    let mut steps = traced();
    steps.extend([
        Step::select(selectors),
        Step::unset(settings::SELECT),
        skipping(common::system::text(settings::SKIP).as_deref(), casualties),
    ]);
    steps
}

fn untried(found: Event) -> Device {
    let label = found.device.unwrap_or_default();
    Device {
        index: label.index,
        name: label.name,
        card: found.card,
        render_node: found.render_node,
        bus: found.bus,
        kernel_driver: found.driver,
        hash: label.hash,
        uuid: Some(found.uuid).filter(|it| !it.is_empty()),
        origin: found.origin,
        unregistered: found.unregistered,
        error: Some("it was not tried, since the selector leaves it out".into()),
        ..Device::default()
    }
}
