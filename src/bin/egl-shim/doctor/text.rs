//! The diagnosis, for people and for scripts.

use anyhow::Result;
use common::environment::PRELOAD;
use common::scheduler::{self, Role};
use itertools::Itertools;
use serde_json::{Value, json};

use super::diagnosis::Problem;
use super::facts::{Facts, Program, Rendering};
use crate::list;
use crate::output::{self, Style, paint, printable};

pub fn json(facts: &Facts, problems: &[Problem]) -> Result<String> {
    let summary = match (verdict(facts, problems), problems.len()) {
        (Some((verdict, _)), _) => verdict,
        (None, 1) => "1 problem found.".into(),
        (None, count) => format!("{count} problems found."),
    };
    let object = json!({
        "summary": summary,
        "problems": problems.iter().map(problem_object).collect::<Vec<_>>(),
        "devices": facts.devices,
        "facts": facts,
    });
    output::json(&object)
}

fn problem_object(problem: &Problem) -> Value {
    let (mut fixes, mut commands) = (Vec::new(), Vec::new());
    for remedy in &problem.remedies {
        fixes.push(match &remedy.command {
            Some(command) => format!("{}: `{command}`.", remedy.text),
            None => format!("{}.", remedy.text),
        });
        commands.extend(&remedy.command);
    }
    json!({ "id": problem.id, "cause": problem.cause, "fix": fixes.join(" Or: "), "commands": commands })
}

pub fn report(facts: &Facts, problems: &[Problem]) -> String {
    let mut paragraphs: Vec<String> = problems.iter().map(problem_text).collect();
    if let Some((verdict, style)) = verdict(facts, problems) {
        paragraphs.push(paint(style, &verdict) + "\n");
    }
    if let Some(program) = &facts.program {
        paragraphs.push(labelled(program_lines(program)));
    }
    if !facts.devices.is_empty() {
        paragraphs.push(list::table(&facts.devices));
    }
    paragraphs.push(labelled(machine_lines(facts)));
    paragraphs.join("\n")
}

fn problem_text(problem: &Problem) -> String {
    let mut text = format!(
        "{} {}\n",
        paint(Style::Bad, "Problem:"),
        printable(&problem.cause)
    );
    for (number, remedy) in problem.remedies.iter().enumerate() {
        let label = if number == 0 { "Fix" } else { "Or" };
        text += &format!("{label:>7}: {}", printable(&remedy.text));
        text += &match &remedy.command {
            Some(command) => format!(":\n         $ {}\n", paint(Style::Bold, command)),
            None => ".\n".into(),
        };
    }
    text
}

/// What there is to say beside the problems.
fn verdict(facts: &Facts, problems: &[Problem]) -> Option<(String, Style)> {
    if !facts.has_gpu() {
        return Some((no_gpu(facts), Style::Plain));
    }
    let verdict = match &facts.program {
        _ if !problems.is_empty() => return None,
        None => "No problems found.",
        Some(program) if !program.has_rendered_on(Rendering::Gpu) => {
            return Some((
                "The program used EGL, but made no context current.".into(),
                Style::Plain,
            ));
        }
        Some(program) if program.has_succeeded() => "The program rendered on a GPU.",
        Some(_) => "The program rendered on a GPU. Its use of EGL does not explain how it ended.",
    };
    Some((verdict.into(), Style::Good))
}

fn no_gpu(facts: &Facts) -> String {
    let mut text = String::from("This machine has no GPU");
    text += if facts.can_render() {
        ", so programs render on the CPU."
    } else {
        "."
    };
    // These values are how users and runtimes ask for no GPU.
    let names_gpus = |name: &&str| {
        let value = facts.variable(name);
        value.is_some_and(|it| !matches!(it.trim(), "-1" | "none" | "void" | "NoDevFiles"))
    };
    let mut names = scheduler::names(&[Role::Gpus, Role::OtherList]);
    if let Some(name) = names.find(names_gpus) {
        text += &format!(" {} names GPUs that are not here.", facts.assignment(name));
    }
    if facts.nvidia.library.path.is_some() {
        text += " NVIDIA's library is installed, but there is no NVIDIA card, kernel module or /dev/nvidiactl.";
    }
    text
}

fn program_lines(program: &Program) -> Vec<(&'static str, String)> {
    let mut lines = vec![("Program", format!("{} {}", program.command, program.ending))];
    if let Some(process) = program.worst_off() {
        let own = process.environment.bundle.loader_and_libc();
        lines.push(("Process", process.executable.clone()));
        lines.extend(own.map(|path| ("Loaded", path.into())));
    }
    lines.extend(program.libegls.iter().map(|path| ("Loaded", path.clone())));
    for request in &program.requests {
        let mut line = request.platform.clone();
        if let Some(index) = request.device {
            line += &format!(" on device {index}");
        }
        if let Some(node) = &request.wanted.node {
            line += &format!(" with its own gbm_device on {node}");
        } else if request.wanted.has_own_native {
            line += " with its own connection";
        }
        if let Some(refusal) = &request.refusal {
            line += &format!(", and was refused: {refusal}");
        } else if request.is_initialized {
            line += ", which initialised";
        }
        lines.push(("Asked", line));
    }
    for renderer in &program.renderers {
        let processor = if renderer.result == Rendering::Cpu {
            "the CPU"
        } else {
            "a GPU"
        };
        lines.push(("Got", format!("{}, on {processor}", renderer.detail)));
    }
    if program.renderers.is_empty() && program.has_used_egl() {
        let reason = program
            .failure
            .as_ref()
            .map(|failure| format!(": {failure}"));
        lines.push(("Got", format!("no context{}", reason.unwrap_or_default())));
    }
    lines
}

fn machine_lines(facts: &Facts) -> Vec<(&'static str, String)> {
    let libraries = &facts.libraries;
    let mut lines = vec![
        ("Shim", facts.shim.clone()),
        ("libEGL", libraries.libegl.clone().unwrap_or("none".into())),
    ];
    if !libraries.added.is_empty() {
        lines.push(("Adds", libraries.added.clone()));
    }
    for vendor in &libraries.vendor_files {
        if let (Some(library), None) = (&vendor.library, &vendor.error) {
            lines.push(("Vendor", format!("{library}, from {}", vendor.file)));
        }
    }
    if let Some(folder) = facts.environment.bundle.rpath.first()
        && facts.process().is_none()
    {
        lines.push((
            "Conda",
            format!("{folder} is searched first, as by the environment's programs"),
        ));
    }
    let default = facts
        .replays
        .iter()
        .find(|it| it.request.platform.is_none());
    if let Some(replay) = default.filter(|_| libraries.libegl.is_some()) {
        lines.push(("Default", format!("display {}", replay.predicate())));
    }
    if let Some(list) = &facts.system.ld_so_preload {
        lines.push(("Set", format!("/etc/ld.so.preload has {list}")));
    }
    for name in facts.environment.variables.keys() {
        let is_only_the_shim = name == PRELOAD && facts.environment.preloads().next().is_none();
        if facts.variable(name).is_some() && !is_only_the_shim {
            lines.push(("Set", facts.assignment(name)));
        }
    }
    if facts.falls_short() {
        let errors = libraries.loader_errors.iter().map(|it| &it.text);
        lines.extend(errors.chain(&facts.said).map(|line| ("Said", line.clone())));
    }
    lines
}

fn labelled(lines: Vec<(&str, String)>) -> String {
    let line = |(label, text): (&str, String)| {
        format!(
            "{} {}\n",
            paint(Style::Bold, &format!("{label:7}")),
            printable(&text)
        )
    };
    lines.into_iter().unique().map(line).collect()
}
