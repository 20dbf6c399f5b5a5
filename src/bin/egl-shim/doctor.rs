//! `egl-shim doctor`

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::ExitCode;
use std::{env, fs};

use anyhow::Result;

use crate::output::{self, Style, paint, printable};
use crate::settings::{self, Settings};
use crate::survey::{Device, Driver, Outcome, Survey};
use crate::{library, list, system, vendors};

/// Vendors' libraries, and the JSON files that should name them.
const KNOWN_VENDORS: [(&str, &str); 2] = [
    ("libEGL_nvidia.so.0", "10_nvidia.json"),
    ("libEGL_mesa.so.0", "50_mesa.json"),
];

struct Examination<'a> {
    survey: Survey<'a>,
    listing: Outcome,
    devices: Vec<Device>,
    facts: Vec<(&'static str, String)>,
    /// Each with its fix.
    problems: Vec<(String, String)>,
}

#[derive(clap::Args)]
#[command(after_help = "\
Example:
  egl-shim doctor --vendor /opt/mali/libEGL.so.1

Exit status: 1 if nothing can render, or EGL_SHIM_DEVICE matches nothing.")]
pub struct Options {
    #[command(flatten)]
    driver: Driver,
}

pub fn doctor(options: &Options) -> Result<ExitCode> {
    let survey = Survey::new(&options.driver)?;
    let listing = survey.list("".as_ref())?;
    let devices = survey.devices(&listing)?;
    let facts = vec![("Shim", library::path()?.display().to_string())];
    let mut examination = Examination {
        survey,
        listing,
        devices,
        facts,
        problems: Vec::new(),
    };
    examination.libegl()?;
    if examination.listing.answer.is_libglvnd {
        examination.vendors()?;
    }
    examination.hardware();
    let is_selection_met = examination.variables()?;

    output::print(examination.text())?;
    let can_render = is_selection_met && examination.devices.iter().any(|device| device.renders);
    Ok(if can_render {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

impl Examination<'_> {
    fn problem(&mut self, what: impl Into<String>, fix: impl Into<String>) {
        self.problems.push((what.into(), fix.into()));
    }

    fn libegl(&mut self) -> Result<()> {
        let loaded = self
            .listing
            .named("library")
            .next()
            .map(|event| event.path.clone());
        self.facts
            .push(("libEGL", loaded.clone().unwrap_or("none".into())));
        let added = self
            .listing
            .named("extensions")
            .next()
            .map(|event| event.added.clone());
        self.facts.extend(
            added
                .filter(|added| !added.is_empty())
                .map(|added| ("Adds", added)),
        );

        if let Some((first, hidden)) = vendors::shadowing() {
            let error = self
                .survey
                .load(first.as_os_str())?
                .map(|error| format!(", and does not load: {error}"));
            let folder = first.parent().unwrap_or(&first).display();
            self.problem(
                format!(
                    "{} shadows the system's {}{}",
                    first.display(),
                    hidden.display(),
                    error.unwrap_or_default()
                ),
                format!("unless that is meant, take {folder} off LD_LIBRARY_PATH"),
            );
        }
        match (self.listing.answer.error.clone(), loaded) {
            (Some(error), None) if error.contains("EGL_SHIM_VENDOR") => self.problem(
                error,
                "give the path of a driver's libEGL file, such as /opt/mali/libEGL.so.1",
            ),
            (Some(error), None) => self.problem(
                error,
                "install your GPU's EGL driver, or libegl1, or name one with --vendor",
            ),
            (Some(error), Some(_)) => self.problem(
                format!("the devices could not be listed: {error}"),
                "check that the driver matches the kernel's; `dmesg` may say more",
            ),
            (None, _) => {}
        }
        Ok(())
    }

    fn vendors(&mut self) -> Result<()> {
        let mut named = Vec::new();
        for file in vendors::files() {
            let library = match vendors::library(&file) {
                Ok(library) => library,
                Err(error) => {
                    self.problem(
                        format!("{} is unusable: {error:#}", file.display()),
                        "restore or remove that file",
                    );
                    continue;
                }
            };
            match self.survey.load(library.as_ref())? {
                None => self
                    .facts
                    .push(("Vendor", format!("{library}, from {}", file.display()))),
                Some(error) => self.problem(
                    format!(
                        "{} names {library}, which does not load: {error}",
                        file.display()
                    ),
                    "install that library and what it needs, or remove the file",
                ),
            }
            named.push(library);
        }

        let overridden = [vendors::FILES_VARIABLE, vendors::FOLDERS_VARIABLE]
            .into_iter()
            .find(|it| env::var_os(it).is_some());
        let has_nvidia_gpu = Path::new("/dev/nvidiactl").exists()
            || self
                .devices
                .iter()
                .any(|device| device.kernel_driver.as_deref() == Some("nvidia"))
            || self
                .listing
                .named("passed_over")
                .any(|event| event.reason.contains("(nvidia)"));
        for (library, file) in KNOWN_VENDORS {
            if named
                .iter()
                .any(|named| named.contains(library.trim_end_matches(".so.0")))
            {
                continue;
            }
            let json = format!(
                r#"{{"file_format_version":"1.0.0","ICD":{{"library_path":"{library}"}}}}"#
            );
            let fix = match overridden {
                Some(variable) => {
                    format!("unset {variable}, or have it lead to a {file} that holds {json}")
                }
                None => format!("create /usr/share/glvnd/egl_vendor.d/{file} with {json}"),
            };
            if self.survey.load(library.as_ref())?.is_none() {
                self.problem(
                    format!("{library} is installed, but no vendor JSON file names it"),
                    fix,
                );
            } else if library.contains("nvidia") && has_nvidia_gpu {
                self.problem(
                    format!("there is an NVIDIA GPU, but neither {library} nor its vendor JSON file"),
                    format!("in a container, add graphics to NVIDIA_DRIVER_CAPABILITIES; else install it, and {fix}"),
                );
            }
        }
        if named.is_empty() {
            self.problem(
                "libglvnd has no vendor JSON file",
                "install a vendor, such as libegl-mesa0",
            );
        }
        Ok(())
    }

    fn hardware(&mut self) {
        let failed = self
            .devices
            .iter()
            .filter(|device| !device.renders)
            .map(|device| {
                let outside = device.bus.clone().filter(|bus| bus.starts_with("/dev/"));
                let what = format!(
                    "device {} does not render: {}",
                    device.index,
                    device.error.as_deref().unwrap_or_default()
                );
                (
                    outside
                        .or(device.render_node.clone())
                        .or(device.card.clone()),
                    what,
                )
            });
        let unused = self.listing.named("passed_over").filter(|event| event.gpu);
        let unused = unused.map(|event| {
            (
                Some(event.node.clone()),
                format!("{} is no device: {}", event.node, event.reason),
            )
        });
        for (node, what) in failed.chain(unused).collect::<Vec<_>>() {
            let denied = node.filter(|node| !system::may(Path::new(node), libc::R_OK | libc::W_OK));
            match denied.and_then(|node| Some((fs::metadata(&node).ok()?.gid(), node))) {
                Some((group, node)) => {
                    let group = system::group_name(group);
                    self.problem(
                        format!("{what}; this user may not open {node}, whose group is {group}"),
                        format!("run `sudo usermod -aG {group} $USER` and log in again; in a container, pass --group-add"),
                    );
                }
                None => self.problem(
                    what,
                    "install the EGL driver for this GPU, or choose another with EGL_SHIM_DEVICE",
                ),
            }
        }

        let working = || self.devices.iter().filter(|device| device.renders);
        if self.listing.answer.error.is_none()
            && working().all(|device| device.software == Some(true))
        {
            let what = if working().next().is_some() {
                "only software rendering works"
            } else {
                "nothing renders"
            };
            self.problem(
                what,
                "if there is a GPU, install its driver; in a container, pass it in with --device or --gpus",
            );
        }
    }

    /// Returns whether `EGL_SHIM_DEVICE` can be met.
    fn variables(&mut self) -> Result<bool> {
        for name in [
            "EGL_SHIM_DISABLE",
            "EGL_SHIM_VENDOR",
            "EGL_SHIM_HIDE",
            "EGL_SHIM_DEVICE",
            "EGL_SHIM_SELECT",
        ] {
            self.facts.extend(
                env::var_os(name).map(|value| ("Set", format!("{name}={}", value.display()))),
            );
        }
        let settings = Settings::read();
        if settings.disabled {
            self.problem(
                "EGL_SHIM_DISABLE is set, so programs get none of the above",
                "unset it",
            );
        }
        for settings::Misspelt {
            variable: name,
            valid,
            ..
        } in settings.misspelt
        {
            self.problem(
                format!("{name} has a value that is ignored"),
                format!("use one of {}", valid.join(", ")),
            );
        }
        let Some(selectors) = env::var_os("EGL_SHIM_DEVICE") else {
            return Ok(true);
        };
        let unmet = self
            .survey
            .list(&selectors)?
            .named("unmet")
            .next()
            .map(|event| event.reason.clone());
        let is_met = unmet.is_none();
        self.problems.extend(unmet.map(|reason| {
            (
                reason,
                "name one of those devices, or unset the variable".into(),
            )
        }));
        Ok(is_met)
    }

    fn text(&self) -> String {
        let mut text = String::new();
        for (label, fact) in &self.facts {
            text += &format!(
                "{} {}\n",
                paint(Style::Bold, &format!("{label:7}")),
                printable(fact)
            );
        }
        if !self.devices.is_empty() {
            text += &format!("\n{}", list::table(&self.devices));
        }
        for (what, fix) in &self.problems {
            text += &format!(
                "\n{} {}\n    Fix: {}\n",
                paint(Style::Bad, "Problem:"),
                printable(what),
                printable(fix)
            );
        }
        if self.problems.is_empty() {
            text += &format!("\n{}\n", paint(Style::Good, "No problems found."));
        }
        text
    }
}
