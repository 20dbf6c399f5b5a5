//! What the README and the manual show is what the product does.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use shim_tests::{Driver, Run, egl_shim, root, scratch, text};

fn read(file: &str) -> String {
    fs::read_to_string(root().join(file)).unwrap()
}

/// Runs the README's first block with this `egl-shim`, outside the checkout, and compares what it prints.
pub fn check_first_example(command: &str) {
    let (readme, home) = (read("README.md"), scratch());
    let block = readme.split("```").nth(1).unwrap();
    let steps: Vec<_> = block.split("\n$ ").skip(1).collect();
    assert!(steps.len() >= 2, "{block}");
    let path = format!(
        "{}:/usr/bin:/bin",
        text(Path::new(command).parent().unwrap())
    );
    for step in steps {
        let (line, shown) = step.split_once('\n').unwrap();
        let run = Run::new(&["env", "-C", "/", "sh", "-c", line]).without_shim();
        let run = run.with(&Driver::swiftshader()).env("PATH", &path);
        let printed = run.env("HOME", home.path()).ok().stdout;
        assert_eq!(printed.trim_end(), shown.trim_end(), "{line}");
    }
}

#[test]
fn the_first_example_is_real_output() {
    check_first_example(&egl_shim());
}

#[test]
fn the_manual_has_each_flag_that_help_has() {
    let manual = read("LD_PRELOAD.md");
    for subcommand in ["run", "list", "doctor", "report", "ps", "path"] {
        let help = Run::command(&[subcommand, "--help"]).ok().stdout;
        let options = help
            .lines()
            .filter_map(|line| line.strip_prefix("      --"));
        let flags: BTreeSet<_> = options
            .filter_map(|line| line.split([' ', '[']).next())
            .collect();
        assert!(!flags.is_empty(), "{help}");
        for flag in flags {
            assert_has!(manual, format!("--{flag}"));
        }
    }
}
