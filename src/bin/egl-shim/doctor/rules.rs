//! From facts to causes. Each rule is a pure function, and a new cause is one new row of `RULES`.

mod access;
mod choice;
mod difference;
mod general;
mod libegl;
mod loading;
mod nvidia;
mod program;
mod variables;
mod verdict;

use common::glvnd;

use super::facts::{Container, Facts};
use crate::run::apptainer::Apptainer;
use crate::survey::Device;
use crate::survey::change::{Step, quoted};

pub struct Rule {
    /// Scripts match this. It never changes.
    pub id: &'static str,
    pub topic: Topic,
    /// Most rules find one thing or nothing. Of several findings, the first that keeps a fix is reported.
    pub find: fn(&Facts) -> Vec<Finding>,
}

pub struct Finding {
    /// Sentences, with the evidence.
    pub cause: String,
    /// Those that need no root come first. The finding is dropped if all are `IfItHelps` and none does.
    pub fixes: Vec<Fix>,
}

/// Each variant's first field is a sentence without its full stop.
pub enum Fix {
    /// A change of environment that is dropped unless a replay does better with it.
    IfItHelps(String, Vec<Step>),
    /// A change of environment for a known cause. It is printed as a command only if a replay does better with it.
    Change(String, Vec<Step>),
    /// The command that runs the program as doctor did, which has worked.
    AsUnderDoctor(String),
    /// A shell command that needs root, and that doctor cannot try.
    AsRoot(String, String),
    Advice(String),
}

/// Only the first cause in each topic is told, since the later ones may follow from it.
#[derive(Clone, Copy, PartialEq)]
pub enum Topic {
    /// No libEGL loads, so nothing else can be judged.
    LibEgl,
    Access,
    Nvidia,
    /// What keeps an installed driver from loading, or from being used.
    Driver,
    /// What is left to say of the machine if no cause was found.
    General,
    /// `EGL_SHIM_DEVICE` matches nothing. This is told after any reason that a GPU is missing.
    Selector,
    /// What is left to say of the program if no cause was found. That it never used EGL is always told, and first.
    Program,
    /// Worth mending, but the cause of no failure. All of these are told, last.
    Aside,
}

impl Topic {
    /// Whether its rules still apply, once causes have been found in the `explained` topics.
    pub fn is_open(self, facts: &Facts, explained: &[Self]) -> bool {
        let is_machine_at_issue = facts.is_machine_at_issue();
        let is_before_egl = facts.program_that(|it| !it.has_used_egl()).is_some();
        match self {
            Self::Aside => true,
            _ if explained.contains(&self) => false,
            // What seems to be missing may only be hidden from the process.
            Self::Nvidia if facts.culprit.is_some() => false,
            Self::Selector => !explained.contains(&Self::LibEgl),
            // With an unmet selector every replay fails, however sound the machine is.
            Self::General if facts.unmet.is_some() && facts.has_working_gpu() => false,
            Self::Program => explained.is_empty() || is_before_egl,
            Self::General => is_machine_at_issue && explained.is_empty() && !is_before_egl,
            _ => is_machine_at_issue && !explained.contains(&Self::LibEgl),
        }
    }
}

macro_rules! rules {
    ($($topic:ident $id:literal $find:path,)*) => {
        /// In the order in which they are tried and told, so `Aside` must stay last.
        pub const RULES: &[Rule] = &[$(Rule { id: $id, topic: Topic::$topic, find: |facts| Vec::from_iter($find(facts)) },)*];
    };
}

rules! {
    LibEgl "stale-drop-in" libegl::stale_drop_in,
    LibEgl "vendor-is-not-libegl" libegl::given_a_libglvnd_vendor,
    LibEgl "libegl-needs-gles" libegl::given_half_a_pair,
    LibEgl "vendor-unusable" libegl::given_something_else,
    LibEgl "libegl-broken" libegl::broken,
    LibEgl "libegl-missing" libegl::missing,

    Access "node-denied-by-cgroup" access::cgroup,
    Access "node-needs-group" access::join_group,
    Access "node-needs-udev-rule" access::udev_rule,

    Nvidia "nvidia-unregistered" nvidia::unregistered,
    Nvidia "nvidia-nodes-missing" nvidia::nodes_missing,
    Nvidia "nvidia-module-missing" nvidia::module_missing,
    Nvidia "nvidia-off-path" nvidia::off_path,
    Nvidia "nvidia-capabilities" nvidia::capabilities,
    Nvidia "nvidia-library-missing" nvidia::library_missing,
    Nvidia "nvidia-version-mismatch" nvidia::version_mismatch,
    Nvidia "nvidia-library-incomplete" nvidia::incomplete,
    Nvidia "nvidia-mig" nvidia::mig,
    Nvidia "nvidia-platform-missing" nvidia::platform_missing,

    Driver "library-too-old" loading::too_old,
    Driver "vendor-list" difference::vendor_list,
    Driver "vendor-list" variables::nvidia_left_out,
    Driver "software-forced" variables::software_forced,
    Driver "libegl-shadowed" difference::libegl_on_path,
    Driver "libegl-bundled" difference::libegl_bundled,
    Driver "library-shadowed" difference::library,
    Driver "driver-variable" difference::explain,
    Driver "wsl-gallium-driver" variables::wsl,
    Driver "wsl-library-missing" loading::wsl_library,
    Driver "board-libegl-unused" loading::other_libegl,
    Driver "mesa-unregistered" loading::mesa_unregistered,
    Driver "driver-does-not-load" loading::does_not_load,
    Driver "mesa-missing" loading::mesa_missing,

    General "driver-crashes" general::crashes,
    General "gpu-disabled" general::disabled,
    General "gpu-compute-only" general::compute_only,
    General "program-call-failed" program::asked_too_much,
    General "program-chose-device" program::chose_node,
    General "program-chose-device" program::chose_device,
    General "first-device" choice::first_device,
    General "display-server" choice::display_server,
    General "no-default-display" choice::no_default_display,
    General "device-fails" general::device_fails,
    General "gpu-not-passed-in" general::not_passed_in,
    General "no-kernel-driver" general::no_kernel_driver,
    General "gpu-not-driven" general::not_driven,
    General "not-rendering" general::not_rendering,

    Selector "selector-unmet" choice::unmet,

    Program "program-not-reached" program::not_reached,
    Program "program-lacks-library" program::lacks_link,
    Program "program-crashed" program::crashed,
    Program "program-not-egl" program::not_egl,
    Program "program-call-failed" program::call_failed,
    Program "program-took-no-device" program::took_no_device,
    Program "program-on-cpu" program::on_cpu,
    Program "program-needs-shim" verdict::needs_shim,

    Aside "program-outside-allocation" verdict::outside_allocation,
    Aside "program-two-gpus" verdict::two_gpus,
    Aside "vendor-file-broken" loading::vendor_file_broken,
    Aside "shim-disabled" variables::disabled,
    Aside "shim-variable-ignored" variables::misspelt,
}

const GIVE_FLATPAK_THE_GPU: &str =
    "On the host, give the app the GPU: `flatpak override --user --device=dri APP`";

fn found(cause: impl Into<String>, fixes: impl Into<Vec<Fix>>) -> Option<Finding> {
    Some(Finding {
        cause: cause.into(),
        fixes: fixes.into(),
    })
}

fn advice(text: impl Into<String>) -> Fix {
    Fix::Advice(text.into())
}

fn if_it_helps(text: impl Into<String>, steps: impl Into<Vec<Step>>) -> Fix {
    Fix::IfItHelps(text.into(), steps.into())
}

fn change(text: impl Into<String>, steps: impl Into<Vec<Step>>) -> Fix {
    Fix::Change(text.into(), steps.into())
}

/// "a", "a and b", or "a, b and c".
fn listed(items: &[impl AsRef<str>]) -> String {
    let items: Vec<&str> = items.iter().map(AsRef::as_ref).collect();
    match items.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// The folder that a file is in.
fn folder(path: &str) -> &str {
    path.rsplit_once('/').map_or(".", |(folder, _)| folder)
}

/// What a device that is no working GPU does, to follow its name.
fn shortfall(device: &Device) -> String {
    match &device.error {
        Some(error) => format!("does not render: {error}"),
        None => format!(
            "renders on the CPU, with {}",
            device.renderer.as_deref().unwrap_or("?")
        ),
    }
}

fn choose_gpu() -> Fix {
    if_it_helps("Choose the GPU", [Step::select("hardware")])
}

/// What is left to say when there is no evidence for any cause.
fn no_cause() -> Fix {
    advice(
        "Doctor found no cause. What it saw is below, and `egl-shim doctor --json` has all of it for a bug report",
    )
}

const ADD_NV: &str = "Add --nv to the apptainer command, which brings in the host's NVIDIA driver";

/// As `install`, for what Apptainer's `--nv` would have brought.
fn install_for_nvidia(facts: &Facts, text: impl Into<String>) -> Fix {
    let lacks_nv = facts.container == Some(Container::Apptainer(Apptainer::WithoutNv));
    match lacks_nv && (!facts.nvidia.nodes.is_empty() || facts.nvidia.module_version.is_some()) {
        true => advice(ADD_NV),
        false => install(facts, text),
    }
}

/// Advice to install something. A Flatpak has none of the host's packages.
fn install(facts: &Facts, text: impl Into<String>) -> Fix {
    match facts.container {
        Some(Container::Flatpak) => advice(
            "On the host, run `flatpak update`, which installs the driver's extension for Flatpaks",
        ),
        _ => advice(text),
    }
}

/// Why libglvnd does not load a library that is installed.
fn unregistered(facts: &Facts, library: &str, path: &str) -> String {
    let files = &facts.libraries.vendor_files;
    let reason = match files.iter().find(|file| file.names(library)) {
        Some(file) => format!(
            "{} names {}, which is not there",
            file.file,
            file.library.as_deref().unwrap_or_default()
        ),
        None => "no vendor file names it".into(),
    };
    format!("{path} is installed, but {reason}, so libglvnd does not load it.")
}

fn register_as_root(facts: &Facts, library: &str, file: &str) -> Fix {
    let json = quoted(glvnd::file_naming(library));
    let mut folders = facts.libraries.vendor_folders.split(':');
    let folder = quoted(folders.next().unwrap_or_default());
    Fix::AsRoot(
        "As root, add the file for every program".into(),
        format!("sudo mkdir -p {folder} && echo {json} | sudo tee {folder}/{file}"),
    )
}
