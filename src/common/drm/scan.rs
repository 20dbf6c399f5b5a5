//! Reads `/dev`, `/sys` and `/proc`. An entry that is missing, denied or malformed is skipped, and the rest are read.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::bus::field;
use super::{Bus, Hardware, Machine, Node, Role, roles};
use crate::selector::fold;
use crate::system::{may_open, read_text};

const DRI: &str = "/dev/dri";
/// Nodes of GPUs outside DRM, and their kernel drivers.
const NON_DRM_GPUS: [(&str, &str); 5] = [
    ("/dev/mali0", "mali"),
    ("/dev/mali", "mali"),
    ("/dev/galcore", "galcore"),
    ("/dev/kgsl-3d0", "kgsl"),
    ("/dev/vchiq", "vchiq"),
];

/// The `st_rdev` of the character device at `path`.
pub fn device_number(path: &Path) -> Option<u64> {
    fs::metadata(path)
        .ok()
        .filter(|status| status.file_type().is_char_device())
        .map(|status| status.rdev())
}

/// The `st_rdev` of each descriptor that this process has on a character device.
pub fn open_device_numbers() -> Vec<u64> {
    entries("/proc/self/fd")
        .iter()
        .filter_map(|link| device_number(link))
        .collect()
}

/// The `st_rdev` of a node that the user typed, in any letter case.
pub fn typed_node(typed: &str) -> Option<u64> {
    device_number(&Path::new(DRI).join(typed)).or_else(|| {
        let mut paths = [DRI, "/dev/dri/by-path", "/dev"]
            .into_iter()
            .flat_map(entries);
        let is_meant =
            |path: &PathBuf| Path::new(&fold(&path.to_string_lossy())).ends_with(fold(typed));
        device_number(&paths.find(is_meant)?)
    })
}

fn sysfs_entry(number: u64) -> PathBuf {
    format!(
        "/sys/dev/char/{}:{}",
        libc::major(number),
        libc::minor(number)
    )
    .into()
}

/// The device's folder in sysfs.
fn folder(hardware: &Hardware) -> Option<PathBuf> {
    Some(sysfs_entry(hardware.own_nodes().next()?.number).join("device"))
}

/// Reads a sysfs attribute. Reading some of them wakes a runtime-suspended GPU, which `has_attribute` never does.
pub(super) fn attribute(hardware: &Hardware, name: &str) -> String {
    folder(hardware).map_or(String::new(), |folder| read_text(folder.join(name)))
}

/// Whether the device's sysfs folder has this file. One inner component of the path may be `*`.
pub(super) fn has_attribute(hardware: &Hardware, path: &str) -> bool {
    folder(hardware).is_some_and(|folder| match path.split_once("/*/") {
        Some((start, rest)) => entries(folder.join(start))
            .iter()
            .any(|it| it.join(rest).exists()),
        None => folder.join(path).exists(),
    })
}

pub(super) fn entries(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .collect()
}

pub(super) fn name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

fn link_name(path: &Path) -> String {
    name(&fs::read_link(path).unwrap_or_default())
}

fn node(path: &Path) -> Option<Node> {
    Some(Node {
        path: path.into(),
        number: device_number(path)?,
        may_open: may_open(path),
    })
}

/// What sysfs says of a node.
struct Description {
    bus: Bus,
    driver: String,
    /// The kernel's name for the node.
    name: String,
    is_render: bool,
}

fn describe(number: u64) -> Result<Description, &'static str> {
    let minor = libc::minor(number);
    let entry = sysfs_entry(number);
    let mut device =
        fs::canonicalize(entry.join("device")).map_err(|_| "sysfs has no device for it")?;
    // `virtioN` is numbered in probe order, so use the parent device, which has a stable bus address.
    if link_name(&device.join("subsystem")) == "virtio" {
        device.pop();
    }
    let uevent = read_text(device.join("uevent"));
    let bus = Bus::parse(
        &link_name(&device.join("subsystem")),
        &name(&device),
        &uevent,
    )
    .ok_or("its uevent names no device")?;
    let driver = field(&uevent, "DRIVER")
        .or(field(&uevent, "MODALIAS").and_then(|alias| alias.rsplit(':').next()));
    let name = link_name(&entry);
    let is_render =
        name.starts_with("renderD") || (!name.starts_with("card") && (128..192).contains(&minor));
    if name.starts_with("controlD") {
        return Err("it is a control node");
    }
    Ok(Description {
        bus,
        driver: driver.unwrap_or_default().into(),
        name,
        is_render,
    })
}

/// Whether a Raspberry Pi's GPU is behind `/dev/vchiq`. The node is no proof: the camera and codecs use it too.
/// The GPU is not behind it where a DRM driver has the GPU, and never on a Pi 4 or 5.
fn firmware_renders(hardware: &[Hardware]) -> bool {
    let is_pi_4_or_5 = |name: &str| matches!(name, "brcm,bcm2711" | "brcm,bcm2712");
    !hardware.iter().any(|unit| unit.role == Role::Gpu)
        && !read_text("/sys/firmware/devicetree/base/compatible")
            .split('\0')
            .any(is_pi_4_or_5)
}

impl Machine {
    pub fn read() -> Self {
        let mut found = BTreeMap::new();
        let mut unreadable = Vec::new();
        for node in entries(DRI).iter().filter_map(|path| node(path)) {
            let Description {
                bus,
                driver,
                name: kernel_name,
                is_render,
            } = match describe(node.number) {
                Ok(description) => description,
                Err(reason) => {
                    unreadable.push((node.path, reason));
                    continue;
                }
            };
            let unit =
                found
                    .entry(bus.identity())
                    .or_insert(Hardware::new(bus, driver, Role::Other));
            let kept = if is_render {
                &mut unit.render
            } else {
                &mut unit.card
            };
            // If `/dev/dri` has several names for one node, prefer the kernel's, which other programs print.
            let rank = |node: &Node| (name(&node.path) != kernel_name, name(&node.path));
            if kept.as_ref().is_none_or(|other| rank(&node) < rank(other)) {
                *kept = Some(node);
            }
            unit.role = roles::role(&unit.bus, &unit.kernel_driver, unit.render.is_some());
        }
        let mut hardware: Vec<_> = found.into_values().collect();
        let non_drm = NON_DRM_GPUS
            .iter()
            .find_map(|&(path, driver)| Some((node(Path::new(path))?, driver)))
            .filter(|&(_, driver)| driver != "vchiq" || firmware_renders(&hardware));
        roles::join_board(&mut hardware, non_drm);
        Self {
            hardware,
            unreadable,
            is_wsl: Path::new("/dev/dxg").exists(),
        }
    }
}

/// The inode, size and ctime of `/dev/dri`. It changes when a node comes or goes, and costs one `stat`.
#[derive(Clone, Copy, PartialEq)]
pub struct Stamp(Option<(u64, u64, i64, i64)>);

impl Stamp {
    pub fn now() -> Self {
        let folder = fs::metadata(DRI).ok();
        Self(folder.map(|folder| {
            (
                folder.ino(),
                folder.size(),
                folder.ctime(),
                folder.ctime_nsec(),
            )
        }))
    }
}
