//! Nodes that this user may not open.

use super::{Finding, Fix, advice, choose_gpu, found, listed};
use crate::doctor::facts::{Container, Denial, Facts, Gpu, Node};
use crate::lossy::file_name;
use crate::survey::change::quoted;

/// To join one of these would give away far more than a GPU.
const PRIVILEGED_GROUPS: [&str; 7] = ["root", "wheel", "sudo", "admin", "disk", "docker", "shadow"];
/// The kernel's `overflowgid`: what `stat` gives for a group that the user namespace does not map.
const UNMAPPED: u32 = 65534;

fn denied(facts: &Facts, denial: Denial) -> Vec<&Node> {
    // All of NVIDIA's GPUs are one `Gpu`, which is not idle while any of them works.
    let has_failed = |gpu: &Gpu| gpu.driver == "nvidia" && facts.failed_device().is_some();
    let is_idle = |gpu: &Gpu| facts.idle_gpus().any(|idle| std::ptr::eq(idle, gpu));
    let gpus = facts.gpus.iter().filter(|it| is_idle(it) || has_failed(it));
    gpus.flat_map(|gpu| gpu.nodes_denied_by(denial)).collect()
}

fn paths(nodes: &[&Node]) -> String {
    listed(&nodes.iter().map(|node| &node.path).collect::<Vec<_>>())
}

fn group(node: &Node) -> String {
    node.group.clone().unwrap_or(node.gid.to_string())
}

fn may_be_joined(node: &Node) -> bool {
    node.group_may_open && node.gid != 0 && !PRIVILEGED_GROUPS.contains(&group(node).as_str())
}

/// The device cgroup of a job that was given some of the GPUs denies the others on purpose.
pub fn cgroup(facts: &Facts) -> Option<Finding> {
    let nodes = denied(facts, Denial::Cgroup);
    // All of NVIDIA's GPUs are one `Gpu`, and any `/dev/nvidiaN` may be the job's.
    let is_open = |node: &Node| node.denied_by.is_none() && node.path != "/dev/nvidiactl";
    let was_given_one = facts.gpus.iter().any(|gpu| gpu.nodes.iter().any(is_open));
    if was_given_one {
        let all = facts.gpus.iter();
        let nodes = Vec::from_iter(all.flat_map(|gpu| gpu.nodes_denied_by(Denial::Cgroup)));
        nodes.first()?;
        let cause = format!(
            "This job or container was given another GPU than the one that is tried first: its cgroup denies {}.",
            paths(&nodes)
        );
        return found(cause, [choose_gpu()]);
    }
    nodes.first()?;
    let fix = match facts.variable("SLURM_JOB_ID") {
        Some(_) => {
            "Ask Slurm for a GPU, with --gpus=1. If you did, gres.conf must give these nodes to that GPU, with MultipleFiles"
        }
        None => {
            "Give it the GPU: --device or --gpus for Docker, a GPU limit for Kubernetes, or \
                 DeviceAllow= for systemd. To mount a node is not enough"
        }
    };
    found(
        format!(
            "This job or container was not given a GPU: its cgroup denies {}.",
            paths(&nodes)
        ),
        [advice(fix)],
    )
}

pub fn join_group(facts: &Facts) -> Option<Finding> {
    let mut nodes = denied(facts, Denial::Permissions);
    let first = *nodes.first().filter(|node| may_be_joined(node))?;
    nodes.retain(|node| node.gid == first.gid);
    let (group, gid) = (group(first), first.gid);
    let fix = match (facts.in_container(), gid) {
        (_, UNMAPPED) => advice(
            "That group is the host's. Join it there, and give Podman --group-add keep-groups",
        ),
        _ if matches!(facts.container, Some(Container::Apptainer(_))) => {
            advice("Join the group on the host. Apptainer keeps your groups")
        }
        (true, _) => advice(format!(
            "Start the container with --group-add {gid}; in Kubernetes, supplementalGroups: [{gid}]"
        )),
        (false, _) => Fix::AsRoot(
            "Join the group, and then log in again".into(),
            format!("sudo usermod -aG {} \"$USER\"", quoted(&group)),
        ),
    };
    found(
        format!(
            "This user may not open {}, which is for the group {group}.",
            paths(&nodes)
        ),
        [choose_gpu(), fix],
    )
}

pub fn udev_rule(facts: &Facts) -> Option<Finding> {
    let nodes = denied(facts, Denial::Permissions);
    let first = nodes.first()?;
    let mut names = Vec::from_iter(nodes.iter().map(|node| file_name(&node.path)));
    // Render nodes change their numbers from boot to boot.
    for name in names.iter_mut().filter(|name| name.starts_with("renderD")) {
        *name = "renderD*".into();
    }
    names.dedup();
    let rule = format!(
        r#"KERNEL=="{}", GROUP="video", MODE="0660""#,
        names.join("|")
    );
    let (mut text, last) = match facts.in_container() {
        true => (
            "On the host, add a udev rule. Then give the container the video group, with --group-add",
            "",
        ),
        false => (
            "As root, give it to the video group with a udev rule, and then log in again",
            " && sudo usermod -aG video \"$USER\"",
        ),
    };
    let mut command = format!(
        "echo {} | sudo tee -a /etc/udev/rules.d/99-gpu.rules && sudo udevadm control --reload && \
         sudo udevadm trigger{last}",
        quoted(&rule)
    );
    // `/dev/nvidia*` have no device in sysfs, so udev never hears of them. NVIDIA's own tools make them.
    if first.path.starts_with("/dev/nvidia") {
        text = "On the host, have NVIDIA's kernel module give its nodes to the video group, and then reboot";
        command = format!(
            "echo \"options nvidia NVreg_DeviceFileGID=$(getent group video | cut -d: -f3) NVreg_DeviceFileMode=0660\" | \
             sudo tee /etc/modprobe.d/zz-nvidia-nodes.conf{last}"
        );
    }
    found(
        format!(
            "This user may not open {}, whose mode is {} and whose group is {}.",
            paths(&nodes),
            first.mode,
            group(first)
        ),
        [choose_gpu(), Fix::AsRoot(text.into(), command)],
    )
}
