//! Fixture machines: a `/dev` and a `/sys/dev/char` of their own, in a mount namespace.
//!
//! Each node is a pseudo-terminal. Those are character devices that open, each with its own `st_rdev`,
//! and anyone may make them.

use std::fs::{self, Permissions};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};

use rustix::pty::{OpenptFlags, openpt, ptsname, unlockpt};
use tempfile::TempDir;

use crate::{scratch, text};

/// A kernel device. `nodes` are its nodes by the kernel's names, each perhaps marked: `card0!` is denied,
/// `card0?` is in `/dev/unplugged`, and `card0>gpu` is in `/dev/dri` under another name.
#[derive(Clone)]
pub struct Hardware {
    subsystem: &'static str,
    folder: String,
    uevent: String,
    nodes: String,
}

impl Hardware {
    pub fn new(subsystem: &'static str, folder: &str, uevent: &str, nodes: &str) -> Self {
        Self {
            subsystem,
            folder: folder.into(),
            uevent: uevent.into(),
            nodes: nodes.into(),
        }
    }

    pub fn pci(address: &str, ids: &str, driver: &str, nodes: &str) -> Self {
        Self::new(
            "pci",
            address,
            &format!("DRIVER={driver}\nPCI_CLASS=30000\nPCI_ID={ids}\nPCI_SLOT_NAME={address}\n"),
            nodes,
        )
    }

    pub fn platform(name: &str, driver: &str, nodes: &str) -> Self {
        Self::new(
            "platform",
            name,
            &format!("DRIVER={driver}\nOF_FULLNAME=/{name}\nMODALIAS=of:N{name}\n"),
            nodes,
        )
    }

    /// A node directly in `/dev`.
    pub fn outside(node: &str) -> Self {
        Self::new("", "", "", node)
    }
}

pub struct Machine {
    folder: TempDir,
    terminals: Vec<OwnedFd>,
    mounts: Vec<String>,
}

impl Machine {
    pub fn new(hardware: &[Hardware]) -> Self {
        let mut machine = Self {
            folder: scratch(),
            terminals: Vec::new(),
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
        for marked in hardware.nodes.split_whitespace() {
            let plain = marked.trim_end_matches(['!', '?']);
            let (name, alias) = plain.split_once('>').unwrap_or((plain, plain));
            let terminal = self.terminal()?;
            if marked.ends_with('!') {
                fs::set_permissions(&terminal, Permissions::from_mode(0o000))?;
            }
            let place = match (hardware.subsystem, marked.ends_with('?')) {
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
                    device.join("drm").join(name),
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
    pub fn nvidia_information(mut self, address: &str, uuid: &str) -> Self {
        let folder = self.folder.path().join("driver/nvidia/gpus").join(address);
        fs::create_dir_all(&folder).expect("the fixture can be made");
        fs::write(
            folder.join("information"),
            format!("Model: \t\t Double\nGPU UUID: \t GPU-{uuid}\n"),
        )
        .expect("the folder is new");
        self.mounts.extend([
            "--bind".into(),
            text(self.folder.path().join("driver")),
            "/proc/driver".into(),
        ]);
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
            "--dev-bind",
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

/// Layouts from the field.
pub mod systems {
    use super::{Hardware, Machine};

    pub fn bare() -> Machine {
        Machine::new(&[])
    }

    pub fn rk3588() -> Machine {
        Machine::new(&[
            Hardware::platform("display-subsystem", "rockchip-drm", "card0 renderD128"),
            Hardware::platform("npu@fdab0000", "RKNPU", "card1 renderD129"),
            Hardware::outside("mali0"),
        ])
    }

    pub fn cix_sky1() -> Machine {
        let uevent = "DRIVER=linlondp\nMODALIAS=acpi:CIXH5010:\n";
        let display = |n: usize| {
            Hardware::new(
                "platform",
                &format!("CIXH5010:0{n}"),
                uevent,
                &format!("card{n} renderD{}", 128 + n),
            )
        };
        Machine::new(
            &(0..4)
                .map(display)
                .chain([Hardware::outside("mali0")])
                .collect::<Vec<_>>(),
        )
    }

    /// A GPU's node outside DRM, and nothing else.
    pub fn only(node: &str) -> Machine {
        Machine::new(&[Hardware::outside(node)])
    }

    pub fn imx8() -> Machine {
        Machine::new(&[
            Hardware::platform("display-subsystem", "imx-drm", "card0"),
            Hardware::outside("galcore"),
        ])
    }

    pub fn am335x() -> Machine {
        Machine::new(&[
            Hardware::platform("lcdc@4830e000", "tilcdc", "card0"),
            Hardware::platform("sgx@56000000", "pvrsrvkm", "card1 renderD128"),
        ])
    }

    pub fn rk3399() -> Machine {
        Machine::new(&[
            Hardware::platform("display-subsystem", "rockchip", "card0"),
            Hardware::platform("gpu@ff9a0000", "panfrost", "card1 renderD128"),
        ])
    }

    pub fn raspberry_pi_4() -> Machine {
        Machine::new(&[
            Hardware::platform("v3d@7ec04000", "v3d", "card0 renderD128"),
            Hardware::platform("gpu", "vc4-drm", "card1"),
            Hardware::outside("vchiq"),
        ])
    }

    pub fn hybrid_laptop() -> Machine {
        Machine::new(&[
            Hardware::pci("0000:00:02.0", "8086:9A49", "i915", "card0 renderD129"),
            Hardware::pci("0000:01:00.0", "10DE:2520", "nvidia", "card1 renderD128"),
        ])
    }

    /// A management console's card, and identical GPUs.
    pub fn server(gpus: usize) -> Machine {
        let gpu = |n: usize| {
            Hardware::pci(
                &format!("0000:{:02x}:00.0", 0x41 + n),
                "1002:740F",
                "amdgpu",
                &format!("card{} renderD{}", n + 1, 128 + n),
            )
        };
        let console = Hardware::pci("0000:03:00.0", "1A03:2000", "ast", "card0");
        Machine::new(&(0..gpus).map(gpu).chain([console]).collect::<Vec<_>>())
    }

    /// The second GPU of `server`, by its render node alone, under the first one's name.
    pub fn container() -> Machine {
        Machine::new(&[
            Hardware::pci("0000:41:00.0", "1002:740F", "amdgpu", "card1? renderD128?"),
            Hardware::pci(
                "0000:42:00.0",
                "1002:740F",
                "amdgpu",
                "card2? renderD129>renderD128",
            ),
        ])
    }

    pub fn odd_ones() -> Machine {
        Machine::new(&[
            Hardware::new("platform", "nameless", "", "card0 renderD128"),
            Hardware::platform("framebuffer@0", "simple-framebuffer", "card1"),
            Hardware::new(
                "platform",
                "vgem",
                "DRIVER=vgem\nMODALIAS=platform:vgem\n",
                "card2 renderD129",
            ),
            Hardware::new("platform", "", "", "renderD130"),
        ])
        .link("/dev/dri/card9", "/nowhere")
    }
}
