//! `egl-shim list`

use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use common::settings::is_separator;

use crate::output::{self, Style};
use crate::survey::{Casualty, Device, Driver, EVERY_DEVICE, Survey};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  egl-shim list
  egl-shim list --device job
  egl-shim list --json | jq -r '.devices[] | select(.renders) | .hash'")]
pub struct Options {
    /// Print an object with a `devices` array
    #[arg(long)]
    json: bool,
    /// Show only the devices of these selectors, in their order, and start no others
    #[arg(long, value_name = "SELECTORS")]
    device: Option<String>,
    #[command(flatten)]
    driver: Driver,
}

pub fn list(options: &Options) -> Result<ExitCode> {
    let selectors = options.device.as_deref().unwrap_or(EVERY_DEVICE);
    ensure!(
        !selectors.chars().all(is_separator),
        "--device is empty: give a selector, or leave it out"
    );
    let survey = Survey::new(&options.driver)?;
    let mut listing = survey.list(selectors)?;
    listing.devices.retain(|device| device.tried);
    let devices = listing.devices;
    if options.json {
        output::print(output::json(&serde_json::json!({ "devices": devices }))?)?;
    } else if !devices.is_empty() {
        output::print(table(&devices))?;
    }
    if let Some(folder) = survey
        .environment
        .bundle
        .rpath
        .first()
        .filter(|_| !options.json)
    {
        output::complain(&format!(
            "this is the conda environment's libEGL, in {folder}; for the system's, set CONDA_PREFIX="
        ));
    }
    for Casualty { target, error } in listing.casualties {
        if !devices.iter().any(|device| device.is_at(&target)) {
            output::complain(&format!(
                "{} is left out: {error}",
                describe_target(&target)
            ));
        }
    }
    for notice in listing.outcome.named("notice") {
        output::complain(&notice.reason);
    }
    let unmet = listing.outcome.unmet();
    match (&listing.outcome.answer.error, unmet) {
        (Some(error), _) => bail!("cannot list the devices: {error}"),
        (None, Some(unmet)) if options.device.is_some() => bail!("{unmet}"),
        _ if devices.is_empty() => bail!("there are no devices; `egl-shim doctor` may say why"),
        _ => Ok(ExitCode::SUCCESS),
    }
}

/// The `target` of a `probe` event, in words.
pub fn describe_target(target: &str) -> String {
    match target.strip_prefix('#') {
        Some(index) => format!("device {index}"),
        None if target.starts_with('/') => target.into(),
        None => format!("the {target} display"),
    }
}

pub fn table(devices: &[Device]) -> String {
    let has_cuda = devices.iter().any(|it| it.has_cuda == Some(true));
    let cuda = if has_cuda { "CUDA" } else { "" };
    let mut table = output::table(
        [
            "#", "NAME", "TYPE", "NODES", "BUS", cuda, "HASH", "ORIGIN", "RENDERS",
        ],
        devices.iter().map(|it| row(it, has_cuda)),
    );
    if devices.iter().any(|device| device.unregistered) {
        table += "* No vendor file names its library, so a program gets it only with --device.\n";
    }
    table
}

fn row(device: &Device, has_cuda: bool) -> ([String; 9], Style) {
    let nodes = device.card.iter().chain(&device.render_node);
    let nodes: Vec<_> = nodes.map(|it| it.trim_start_matches("/dev/dri/")).collect();
    let renderer = device.renderer.as_deref().unwrap_or_default();
    let (verdict, style) = match &device.error {
        _ if !device.tried => ("not tried".into(), Style::Plain),
        Some(error) => (format!("no: {error}"), Style::Bad),
        None if device.is_working_gpu() => (format!("yes: {renderer}"), Style::Good),
        None => (format!("yes: {renderer}"), Style::Warning),
    };
    let or_dash = |cell: String| if cell.is_empty() { "-".into() } else { cell };
    let mark = if device.unregistered { "*" } else { "" };
    let cells = [
        format!("{}{mark}", device.index),
        device.name.clone(),
        or_dash(device.device_type.clone().unwrap_or_default()),
        or_dash(nodes.join(" ")),
        or_dash(device.bus.clone().unwrap_or_default()),
        match device.cuda {
            Some(number) => number.to_string(),
            None if has_cuda => "-".into(),
            None => String::new(),
        },
        device.hash.clone(),
        device.origin.clone(),
        verdict,
    ];
    (cells, style)
}
