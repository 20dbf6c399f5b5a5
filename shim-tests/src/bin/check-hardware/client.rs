//! Runs the client and the command that lie beside this program, and works out what drew.

use std::env;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use shim_tests::Output;

use crate::kernel::{self, Gpu};
use crate::process::Process;

/// The starts of the variables that would choose for the checks. A display server would open its own GPU's node.
const REMOVED: [&str; 10] = [
    "EGL_SHIM_",
    "LD_PRELOAD",
    "DISPLAY",
    "WAYLAND_DISPLAY",
    "CUDA_VISIBLE_DEVICES",
    "ROCR_VISIBLE_DEVICES",
    "HIP_VISIBLE_DEVICES",
    "ZE_AFFINITY_MASK",
    "SLURM_",
    "LOCAL_RANK",
];
/// Drivers would write to the user's home.
const NO_CACHES: [(&str, &str); 3] = [
    ("MESA_SHADER_CACHE_DISABLE", "true"),
    ("__GL_SHADER_DISK_CACHE", "0"),
    ("CUDA_CACHE_DISABLE", "1"),
];
pub const CPU: &str = "the CPU";

pub type Variables<'a> = &'a [(&'a str, &'a str)];

#[derive(Clone, PartialEq)]
pub struct Drawn {
    /// `CPU`, a GPU's address, or where the kernel cannot tell, `GL_RENDERER`.
    pub by: String,
    pub renderer: String,
    pub version: String,
    pub stderr: String,
}

pub struct Client {
    pub folder: PathBuf,
    pub limit: Duration,
    pub gpus: Vec<Gpu>,
}

impl Client {
    fn start(
        &self,
        program: &str,
        arguments: &[&str],
        variables: Variables<'_>,
    ) -> Result<Process, String> {
        let mut command = Command::new(self.folder.join(program));
        for (name, _) in env::vars_os() {
            if REMOVED
                .iter()
                .any(|start| name.to_string_lossy().starts_with(start))
            {
                command.env_remove(name);
            }
        }
        command
            .args(arguments)
            .envs(NO_CACHES)
            .envs(variables.iter().copied());
        command.current_dir(&self.folder);
        Process::start(command, self.limit)
            .map_err(|error| format!("cannot run {program}: {error}"))
    }

    /// The path is relative, since `LD_PRELOAD` cannot hold one with a space.
    pub fn start_with_shim(
        &self,
        arguments: &[&str],
        variables: Variables<'_>,
    ) -> Result<Process, String> {
        let preload = [("LD_PRELOAD", "./libegl_device_shim.so")];
        self.start("client", arguments, &[variables, &preload].concat())
    }

    /// From a folder with a space, the command writes a copy of the library into its cache.
    pub fn command(&self, arguments: &[&str]) -> Result<Output, String> {
        let cache = tempfile::tempdir().map_err(|error| error.to_string())?;
        let variables = [("XDG_CACHE_HOME", &*cache.path().to_string_lossy())];
        self.start("egl-shim", arguments, &variables)?.finish()
    }

    pub fn draw_alone(&self, request: &str) -> Result<Drawn, String> {
        self.drawn(self.start("client", &["witness", request], &[])?)
    }

    pub fn draw(&self, request: &str, variables: Variables<'_>) -> Result<Drawn, String> {
        self.drawn(self.start_with_shim(&["witness", request], variables)?)
    }

    pub fn drawn(&self, witness: Process) -> Result<Drawn, String> {
        let output = witness.finish()?;
        let row = output
            .rows()
            .into_iter()
            .find(|row| row.contains_key("open"));
        let row = row.ok_or("the client printed nothing")?;
        let open = Vec::from_iter(row["open"].split(' ').flat_map(str::parse));
        let renderer = row["renderer"].clone();
        let by = match kernel::addresses(&self.gpus, row.get("uuid"), &open).join(" and ") {
            _ if is_software(&renderer) => CPU.into(),
            addresses if addresses.is_empty() => renderer.clone(),
            addresses => addresses,
        };
        Ok(Drawn {
            by,
            renderer,
            version: row["version"].clone(),
            stderr: output.stderr,
        })
    }

    pub fn gpu(&self, drawn: &Drawn) -> Option<&Gpu> {
        self.gpus.iter().find(|gpu| gpu.address == drawn.by)
    }
}

fn is_software(renderer: &str) -> bool {
    let names = [
        "llvmpipe",
        "softpipe",
        "swiftshader",
        "software rasterizer",
        "basic render",
    ];
    names
        .iter()
        .any(|name| renderer.to_lowercase().contains(name))
}
