//! Checks the shim on this machine's own driver. `scripts/check-hardware` builds it, and puts the library, the command
//! and the client beside it. Which GPU drew is taken from GL and the kernel, and never from the shim.

mod checks;
mod client;
mod kernel;
mod process;

use std::env;
use std::process::{Command, ExitCode};
use std::time::Duration;

use checks::{CHECKS, Machine};
use client::Client;

const USAGE: &str = "usage: check-hardware [--timeout SECONDS]
Draws on every GPU that you may open, with no display server. Each process gets SECONDS (60).
Exit status: 1 if a check fails or nothing draws.";

fn main() -> ExitCode {
    let words = Vec::from_iter(env::args().skip(1))
        .join(" ")
        .replace('=', " ");
    let seconds = match words.strip_prefix("--timeout ") {
        Some(number) => number.parse().ok().filter(|&seconds| seconds > 0),
        None => words.is_empty().then_some(60),
    };
    let Some(seconds) = seconds else {
        eprintln!("{USAGE}");
        return ExitCode::from(if words == "--help" { 0 } else { 2 });
    };
    let own = env::current_exe().expect("/proc is mounted");
    let client = Client {
        folder: own.with_file_name(""),
        limit: Duration::from_secs(seconds),
        gpus: kernel::gpus(),
    };
    print_versions(&client);
    let machine = match Machine::survey(client) {
        Ok(machine) => machine,
        Err(error) => return failed(&format!("The devices cannot be listed: {error}.")),
    };
    print_devices(&machine);
    if machine.devices.is_empty() {
        return failed("Nothing draws here.");
    }

    let mut failures = 0;
    say(&format!("\n{:27}{:8}CASES", "CHECK", "RESULT"));
    for (name, check) in CHECKS {
        let (result, detail) = match check(&machine) {
            Ok(0) => ("-", "does not apply".into()),
            Ok(cases) => ("ok", cases.to_string()),
            Err(failure) => ("FAILED", failure),
        };
        failures += usize::from(result == "FAILED");
        say(&format!("{name:27}{result:8}{detail}"));
    }
    let gpus = match machine.gpus().len() {
        0 => "NO GPU DREW, so this shows nothing about one.".into(),
        count => format!("GPUs that drew: {count}."),
    };
    if failures > 0 {
        return failed(&format!("{gpus} Checks that failed: {failures}."));
    }
    say(&format!("\n{gpus} No check failed."));
    ExitCode::SUCCESS
}

fn failed(message: &str) -> ExitCode {
    say(&format!("\n{message} `egl-shim doctor` may say why."));
    ExitCode::FAILURE
}

/// Drivers' text stays text.
fn say(line: &str) {
    println!(
        "{}",
        line.replace(|it: char| it.is_control() && it != '\n', "?")
    );
}

fn print_versions(client: &Client) {
    let shim = client
        .command(&["--version"])
        .map_or_else(|error| error, |it| it.stdout);
    let libc = Command::new("getconf").arg("GNU_LIBC_VERSION").output();
    let libc = String::from_utf8_lossy(&libc.map(|it| it.stdout).unwrap_or_default()).into_owned();
    let kernel = rustix::system::uname();
    let [release, processor] = [kernel.release(), kernel.machine()].map(|it| it.to_string_lossy());
    let line = format!("{}, Linux {release} on {processor}, {libc}", shim.trim());
    say(line.trim_end_matches([',', ' ', '\n']));
}

fn print_devices(machine: &Machine) {
    for device in &machine.devices {
        let drawn = &device.drawn;
        say(&format!(
            "Device {} draws on {}: {}; {}",
            device.index, drawn.by, drawn.renderer, drawn.version
        ));
    }
    for (index, error) in &machine.idle {
        say(&format!("Device {index} does not draw: {error}"));
    }
    for gpu in &machine.client.gpus {
        let state = if machine.gpus().contains(&&*gpu.address) {
            ""
        } else {
            ", which did not draw"
        };
        let ids = gpu.ids.as_deref().unwrap_or("no PCI ids");
        say(&format!(
            "The kernel has {} ({ids}, {}){state}",
            gpu.address, gpu.driver
        ));
    }
}
