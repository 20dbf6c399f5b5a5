//! `egl-shim list`

use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::output::{self, Style};
use crate::survey::{Device, Driver, Survey};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  egl-shim list
  egl-shim list --json | jq -r '.devices[] | select(.renders) | .hash'")]
pub struct Options {
    /// Print an object with a `devices` array
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    driver: Driver,
}

pub fn list(options: &Options) -> Result<ExitCode> {
    let survey = Survey::new(&options.driver)?;
    let listing = survey.list("".as_ref())?;
    let devices = survey.devices(&listing)?;
    if options.json {
        output::print(
            serde_json::to_string_pretty(&serde_json::json!({ "devices": devices }))? + "\n",
        )?;
    } else if !devices.is_empty() {
        output::print(table(&devices))?;
    }
    match listing.answer.error {
        Some(error) => bail!("cannot list the devices: {error}"),
        None if devices.is_empty() => bail!("there are no devices; `egl-shim doctor` may say why"),
        None => Ok(ExitCode::SUCCESS),
    }
}

pub fn table(devices: &[Device]) -> String {
    let row = |device: &Device| {
        let nodes = device
            .card
            .iter()
            .chain(&device.render_node)
            .map(|node| node.trim_start_matches("/dev/dri/"));
        let nodes = Some(nodes.collect::<Vec<_>>().join(" ")).filter(|nodes| !nodes.is_empty());
        let renderer = device.renderer.as_deref().unwrap_or_default();
        let (verdict, style) = match &device.error {
            Some(error) => (format!("no: {error}"), Style::Bad),
            None => (
                format!("yes: {renderer}"),
                if device.software == Some(true) {
                    Style::Warning
                } else {
                    Style::Good
                },
            ),
        };
        let [nodes, bus] = [nodes, device.bus.clone()].map(|cell| cell.unwrap_or("-".into()));
        (
            [
                device.index.to_string(),
                device.name.clone(),
                nodes,
                bus,
                device.hash.clone(),
                device.origin.clone(),
                verdict,
            ],
            style,
        )
    };
    output::table(
        ["#", "NAME", "NODES", "BUS", "HASH", "ORIGIN", "RENDERS"],
        devices.iter().map(row),
    )
}
