//! Fixture machines: a `/dev` and a `/sys/dev/char` of their own, in a mount namespace.
//!
//! Each node is a pseudo-terminal. Those are character devices that open, each with its own `st_rdev`,
//! and anyone may make them.

mod folders;
mod node;
pub mod systems;

use std::fs::{self, Permissions};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};

use rustix::pty::{OpenptFlags, openpt, ptsname, unlockpt};
use tempfile::TempDir;

pub use node::{Node, card, node, render_node};

use crate::{native, scratch, text};

pub(crate) const VENDOR_FOLDER: &str = "/usr/share/glvnd/egl_vendor.d";

/// A kernel device, with its nodes.
#[derive(Clone)]
pub struct Hardware {
    subsystem: &'static str,
    folder: String,
    uevent: String,
    nodes: Vec<Node>,
    attributes: Vec<&'static str>,
}

impl Hardware {
    pub fn new(
        subsystem: &'static str,
        folder: &str,
        uevent: &str,
        nodes: impl Into<Vec<Node>>,
    ) -> Self {
        Self {
            subsystem,
            folder: folder.into(),
            uevent: uevent.into(),
            nodes: nodes.into(),
            attributes: Vec::new(),
        }
    }

    /// Gives it an entry in sysfs, with nothing in it.
    pub fn attribute(mut self, path: &'static str) -> Self {
        self.attributes.push(path);
        self
    }

    pub fn pci(address: &str, ids: &str, driver: &str, nodes: impl Into<Vec<Node>>) -> Self {
        Self::new(
            "pci",
            address,
            &format!("DRIVER={driver}\nPCI_CLASS=30000\nPCI_ID={ids}\nPCI_SLOT_NAME={address}\n"),
            nodes,
        )
    }

    pub fn platform(name: &str, driver: &str, nodes: impl Into<Vec<Node>>) -> Self {
        Self::new(
            "platform",
            name,
            &format!("DRIVER={driver}\nOF_FULLNAME=/{name}\nMODALIAS=of:N{name}\n"),
            nodes,
        )
    }

    /// vgem as new kernels have it. The faux bus has one driver for all its devices.
    pub fn faux_vgem(nodes: impl Into<Vec<Node>>) -> Self {
        Self::new("faux", "vgem", "DRIVER=faux_driver\n", nodes)
    }

    /// Nodes directly in `/dev`.
    pub fn outside(nodes: impl Into<Vec<Node>>) -> Self {
        Self::new("", "", "", nodes)
    }
}

pub struct Machine {
    folder: TempDir,
    terminals: Vec<OwnedFd>,
    /// How bubblewrap binds `/`.
    root: &'static str,
    mounts: Vec<String>,
}

impl Machine {
    pub fn new(hardware: &[Hardware]) -> Self {
        let mut machine = Self {
            folder: scratch(),
            terminals: Vec::new(),
            root: "--dev-bind",
            mounts: Vec::new(),
        };
        fs::create_dir(machine.folder.path().join("char")).expect("the folder is new");
        hardware
            .iter()
            .try_for_each(|hardware| machine.add(hardware))
            .expect("the fixture can be made");
        machine
    }

    fn add(&mut self, hardware: &Hardware) -> io::Result<()> {
        let device = self.folder.path().join("devices").join(&hardware.folder);
        if !hardware.folder.is_empty() {
            fs::create_dir_all(&device)?;
            fs::write(device.join("uevent"), &hardware.uevent)?;
            symlink(
                format!("../../bus/{}", hardware.subsystem),
                device.join("subsystem"),
            )?;
        }
        for path in &hardware.attributes {
            fs::create_dir_all(device.join(path))?;
        }
        for node in &hardware.nodes {
            let alias = node.alias.as_ref().unwrap_or(&node.name);
            let terminal = self.terminal()?;
            if node.is_denied {
                fs::set_permissions(&terminal, Permissions::from_mode(0o000))?;
            }
            let place = match (hardware.subsystem, node.is_unplugged) {
                ("", _) => "/dev",
                (_, true) => "/dev/unplugged",
                (_, false) => "/dev/dri",
            };
            self.mounts.extend([
                "--dev-bind".into(),
                terminal.clone(),
                format!("{place}/{alias}"),
            ]);
            if !hardware.folder.is_empty() {
                let (entry, number) = (
                    device.join("drm").join(&node.name),
                    fs::metadata(&terminal)?.rdev(),
                );
                fs::create_dir_all(&entry)?;
                symlink("../..", entry.join("device"))?;
                let (major, minor) = (rustix::fs::major(number), rustix::fs::minor(number));
                symlink(
                    entry,
                    self.folder.path().join(format!("char/{major}:{minor}")),
                )?;
            }
        }
        Ok(())
    }

    fn terminal(&mut self) -> io::Result<String> {
        let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
        unlockpt(&master)?;
        let path = ptsname(&master, Vec::new())?.to_string_lossy().into_owned();
        self.terminals.push(master);
        Ok(path)
    }

    /// Puts a symbolic link in the machine's `/dev`.
    pub fn link(mut self, path: &str, target: &str) -> Self {
        self.mounts
            .extend(["--symlink", target, path].map(String::from));
        self
    }

    /// Has NVIDIA's kernel driver describe a GPU in `/proc`.
    pub fn nvidia_information(self, address: &str, uuid: &str) -> Self {
        self.nvidia_file(
            address,
            format!("Model: \t\t Double\nGPU UUID: \t GPU-{uuid}\n"),
        )
    }

    /// The same, with the number of the GPU's `/dev/nvidiaN`.
    pub fn nvidia_gpu(self, address: &str, uuid: &str, minor: usize) -> Self {
        self.nvidia_file(
            address,
            format!("GPU UUID: \t GPU-{uuid}\nDevice Minor: \t {minor}\n"),
        )
    }

    fn nvidia_file(mut self, address: &str, information: String) -> Self {
        let folder = self.folder.path().join("driver/nvidia/gpus").join(address);
        fs::create_dir_all(&folder).expect("the fixture can be made");
        fs::write(folder.join("information"), information).expect("the folder is new");
        self.mounts.extend([
            "--bind".into(),
            text(self.folder.path().join("driver")),
            "/proc/driver".into(),
        ]);
        self
    }

    /// Adds a file to one of the system's folders of small files, for this machine alone.
    pub fn file(mut self, path: &str, contents: &str) -> Self {
        let (place, name) = path.rsplit_once('/').expect("the path is absolute");
        let folder = self.folder.path().join("root").join(&place[1..]);
        if !folder.exists() {
            fs::create_dir_all(&folder).expect("the fixture can be made");
            for entry in fs::read_dir(place).expect("the system has it").flatten() {
                fs::copy(entry.path(), folder.join(entry.file_name())).expect("it is a file");
            }
            self.mounts
                .extend(["--bind".into(), text(&folder), place.into()]);
        }
        fs::write(folder.join(name), contents).expect("the folder is ours");
        self
    }

    /// Puts NVIDIA's vendor file where libglvnd looks, before Mesa's.
    pub fn nvidia_vendor_file(self) -> Self {
        let contents = fs::read_to_string(native("nvidia/10_nvidia.json")).expect("it is built");
        self.file(&format!("{VENDOR_FOLDER}/10_nvidia.json"), &contents)
    }

    /// Keeps root's capabilities, for an engine that makes namespaces of its own.
    pub fn privileged(mut self) -> Self {
        self.mounts.extend(["--cap-add", "ALL"].map(String::from));
        self
    }

    /// Gives each run a network namespace, so that `:spread` does not count another test's processes.
    pub fn own_network(mut self) -> Self {
        self.mounts.push("--unshare-net".into());
        self
    }

    /// Leaves nowhere to write a file, as in a container with a read-only root.
    pub fn read_only(mut self) -> Self {
        self.root = "--ro-bind";
        self.mounts
            .extend(["--remount-ro", "/dev"].map(String::from));
        self
    }

    /// The start of a command line that runs on this machine, with no privilege to open what is denied.
    pub(crate) fn sandbox(&self) -> Vec<String> {
        let sysfs = text(self.folder.path().join("char"));
        let start = [
            "bwrap",
            "--die-with-parent",
            "--cap-drop",
            "ALL",
            self.root,
            "/",
            "/",
            "--dev",
            "/dev",
        ];
        let start = start
            .into_iter()
            .chain(["--bind", &sysfs, "/sys/dev/char"])
            .map(String::from);
        start.chain(self.mounts.iter().cloned()).collect()
    }
}
