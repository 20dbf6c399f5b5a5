//! What the README and the manual show is what the product does.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use shim_tests::{Driver, Run, Vm, egl_shim, native, root, scratch, shim, text};

fn read(file: &str) -> String {
    fs::read_to_string(root().join(file)).unwrap()
}

/// Runs the README's first example with this `egl-shim`, outside the checkout, and compares what it prints.
pub fn check_first_example(command: &str) {
    let (readme, home) = (read("README.md"), scratch());
    let block = readme
        .split("```")
        .find(|it| it.starts_with("console"))
        .unwrap();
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
fn the_example_of_ps_has_the_rows_of_accelerated_gpus() {
    let readme = read("README.md");
    let (_, shown) = readme.split_once("$ egl-shim ps\n").unwrap();
    let script = format!(
        "cd /run/tmp; mkfifo ready; cp {} render
        started() {{ env \"$@\" ./render pool render wait >ready & cat ready >/dev/null; }}
        export LD_PRELOAD={} LP_NUM_THREADS=2
        started SLURM_JOB_ID=4711 SLURM_JOB_GPUS=0 EGL_SHIM_DEVICE=job
        started SLURM_JOB_ID=4712 SLURM_JOB_GPUS=1 EGL_SHIM_DEVICE=renderD128
        started EGL_SHIM_DEVICE=software
        {} ps",
        native("dlopen"),
        shim(),
        egl_shim()
    );
    let vm = Vm::with_gpus(2);
    let printed = Run::new(&["sh", "-c", &script])
        .without_shim()
        .in_vm(&vm)
        .ok()
        .stdout;
    // Ids and ages differ from run to run, and so the widths of their columns.
    let words = |text: &str| {
        let is_number = |word: &&str| word.trim_end_matches(['m', 's']).parse::<u32>().is_ok();
        Vec::from_iter(
            text.split_whitespace()
                .filter(|it| !is_number(it))
                .map(String::from),
        )
    };
    assert_eq!(
        words(&printed),
        words(shown.split("```").next().unwrap()),
        "{printed}"
    );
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
