//! The program rendered, and still something is wrong.

use common::settings;

use super::{Finding, Fix, found, listed};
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
                    it.who, it.place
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
        [Fix::Change(
            "Give it its own GPU, whichever index it asks for".into(),
            vec![Step::select(selector), Step::set(settings::SELECT, "pin")],
        )],
    )
}

/// Doctor preloads the shim to see anything, and that may be all that the program lacked.
pub fn needs_shim(facts: &Facts) -> Option<Finding> {
    let program = facts.program.as_ref()?;
    let has_worked = program.has_succeeded() || !program.renderers.is_empty();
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
