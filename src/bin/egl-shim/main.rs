//! `egl-shim`: runs a program under the library, and explains what the library sees.
//!
//! It learns what it shows by preloading the library into children of its own and reading their
//! traces, so it sees what any program would.

mod arguments;
mod child;
mod doctor;
mod library;
mod list;
mod lossy;
mod output;
mod path;
mod program;
mod ps;
mod report;
mod run;
mod scratch;
mod summary;
mod supervise;
mod survey;
mod system;
mod trace;
mod verdict;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use arguments::{Arguments, Command};

fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Run(options) => run::run(&options),
        Command::List(options) => list::list(&options),
        Command::Doctor(options) => doctor::doctor(&options),
        Command::Report(options) => report::report(&options),
        Command::Ps(options) => ps::ps(&options),
        Command::Path(options) => path::path(&options),
        Command::Generate { shell } => generate(shell),
        Command::Child { task } => child::perform(&task),
    };
    outcome.unwrap_or_else(|error| {
        output::complain(&format!("{error:#}"));
        ExitCode::FAILURE
    })
}

/// Prints a shell's completions, or with no shell, the man page.
fn generate(shell: Option<clap_complete::Shell>) -> anyhow::Result<ExitCode> {
    let whole = Arguments::command();
    // Completions would offer hidden subcommands.
    let mut command = clap::Command::new("egl-shim")
        .version(env!("CARGO_PKG_VERSION"))
        .about(whole.get_about().cloned().unwrap_or_default())
        .subcommands(
            whole
                .get_subcommands()
                .filter(|subcommand| !subcommand.is_hide_set())
                .cloned(),
        );
    let mut text = Vec::new();
    if let Some(shell) = shell {
        clap_complete::generate(shell, &mut command, "egl-shim", &mut text);
        return output::print(text);
    }
    let page = clap_mangen::Man::new(command.clone());
    page.render_title(&mut text)?;
    page.render_name_section(&mut text)?;
    page.render_description_section(&mut text)?;
    for subcommand in command.get_subcommands() {
        let name = subcommand.get_name().to_string();
        let help = subcommand
            .clone()
            .bin_name(format!("egl-shim {name}"))
            .render_long_help();
        let help = help.to_string().replace('\\', "\\e").replace('-', "\\-");
        text.extend(format!(".SH {}\n.nf\n{help}.fi\n", name.to_uppercase()).bytes());
    }
    let variables = common::settings::ALL.join(", ");
    text.extend(format!(".SH ENVIRONMENT\n.nh\n.na\nThe library reads {variables}. A flag of run overrides the variable of its name.\n").bytes());
    text.extend(b".SH SEE ALSO\nThe manual, which describes each variable: /usr/share/doc/egl\\-device\\-shim/LD_PRELOAD.md\n");
    output::print(text)
}
