//! The program rendered, and still something is wrong.

use common::settings;

use super::{Finding, Fix, advice, change, found, listed};
use crate::doctor::facts::Facts;
use crate::survey::change::Step;
use crate::verdict::{Verdict, verdict};

pub fn outside_allocation(facts: &Facts) -> Option<Finding> {
    let (mut causes, mut selector) = (Vec::new(), "job:rank");
    for process in &facts.program.as_ref()?.processes {
        let given = process.allocation.as_deref().unwrap_or_default();
        for it in &process.uses {
            if verdict([it.used]) == Verdict::OnAnotherGpu {
                causes.push(format!(
                    "Its {} rendered {}, which {given} does not give it.",
                    it.who, it.whereabouts
                ));
            }
        }
        if process.rank.is_none() && !process.uses.is_empty() {
            selector = "job";
        }
    }
    if causes.is_empty() {
        return None;
    }
    found(
        format!(
            "The program used a GPU that is not its own. {}",
            causes.join(" ")
        ),
        [change(
            "Give it its own GPU, whichever index it asks for",
            [Step::select(selector), Step::set(settings::SELECT, "pin")],
        )],
    )
}

/// The program opened a second GPU's node by itself, as a compositor or a video decoder does.
/// Nodes of several other GPUs are no finding: a compute runtime may open them all.
pub fn two_gpus(facts: &Facts) -> Option<Finding> {
    let program = facts.program.as_ref()?;
    let used = program.processes.iter().flat_map(|it| &it.uses).next()?;
    let device_at = |node: &str| {
        facts
            .devices
            .iter()
            .find(|it| it.is_at(node))
            .map(|it| it.index)
    };
    // A node that a replay has open too was opened by the driver, not by the program.
    let is_for_egl = |node: &String| {
        facts.replays.iter().any(|it| it.open_nodes.contains(node))
            || program
                .requests
                .iter()
                .any(|it| it.device.is_some() && it.device == device_at(node))
    };
    let mut nodes = program.open_nodes.iter().filter(|it| !is_for_egl(it));
    let node = nodes
        .next()
        .filter(|first| nodes.all(|it| device_at(it) == device_at(first)))?;
    let mut fixes = vec![advice(
        "If it passes buffers between the two, have it open the node of the GPU that renders",
    )];
    if !facts.environment.has_allocation() {
        let pin = vec![Step::select(node), Step::set(settings::SELECT, "pin")];
        fixes.push(change("Render on that node's GPU", pin));
    }
    let cause = format!(
        "The program rendered {}, and had {node} open, which is another GPU's.",
        used.whereabouts
    );
    found(cause, fixes)
}

/// Doctor preloads the shim to see anything, and that may be all that the program lacked.
pub fn needs_shim(facts: &Facts) -> Option<Finding> {
    let program = facts.program.as_ref()?;
    let has_worked = program.has_succeeded() || program.has_rendered();
    // Whoever has set a selector means to run it with the shim.
    if !has_worked || program.needed.is_empty() || facts.is_preloaded || facts.has_selector() {
        return None;
    }
    found(
        format!(
            "The program used {}, which it got from the shim that doctor preloaded, and not from the driver. \
             Alone, it fails unless it can do without.",
            listed(&program.needed)
        ),
        [Fix::AsUnderDoctor("Run it with the shim".into())],
    )
}
