//! A property test of binding. Plain glibc is the oracle: in any graph of libraries, each call reaches the same
//! definition with the shim as without, and the trace sees it.

mod generate;

use std::collections::BTreeSet;
use std::path::Path;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::plain::{c_compiler, compile};
use crate::{Arch, Run, built, scratch, text};
use generate::{Graph, Step};

const SCRIPTS_FOR_A_GRAPH: usize = 8;

/// Checks `fewest` graphs. `GRAPH_SECONDS` and `GRAPH_SEED` give a longer run, or another.
pub fn check_graphs(arch: Arch, fewest: u64) {
    let setting = |name: &str| {
        std::env::var(name)
            .ok()
            .map(|it| it.parse::<u64>().expect("it is a number"))
    };
    let first = setting("GRAPH_SEED").unwrap_or(1);
    let end = Instant::now() + Duration::from_secs(setting("GRAPH_SECONDS").unwrap_or(0));
    let (mut graphs, mut calls, mut kinds) = (0, 0, BTreeSet::new());
    while graphs < fewest || Instant::now() < end {
        let (seed, folder) = (first + graphs, scratch());
        let mut random = Rng::with_seed(seed);
        let graph = Graph::new(&mut random);
        build(&graph, arch, folder.path());
        for _ in 0..SCRIPTS_FOR_A_GRAPH {
            let context = format!("GRAPH_SEED={seed}\n{graph:?}");
            let lines = check_script(
                &graph,
                &graph.script(&mut random),
                arch,
                folder.path(),
                &context,
            );
            let has_called =
                |id: usize| lines.iter().any(|it| it.starts_with(&format!("{id} api")));
            kinds.extend(
                graph
                    .libraries
                    .iter()
                    .filter(|it| has_called(it.id))
                    .map(|it| it.has_init),
            );
            calls += lines.len();
        }
        graphs += 1;
    }
    println!("{graphs} graphs, {calls} calls");
    assert_eq!(kinds.len(), 2, "libraries with and without _init have run");
}

fn build(graph: &Graph, arch: Arch, folder: &Path) {
    let path = |id: usize| text(folder.join(format!("lib{id}.so")));
    // Zig links no start files, so on ARM glibc's own are added.
    let (compiler, [with_init, without_init]) = match arch {
        Arch::Host => (c_compiler(), [vec![], vec!["-nostartfiles".into()]]),
        _ => {
            let target = format!("--target={}.2.17", arch.triplet());
            let file = |name: &str| {
                built(&format!(
                    "bed/arm_start_files/usr/{}/lib/{name}",
                    arch.triplet()
                ))
            };
            let zig = vec![built("bed/zig/ziglang/zig"), "cc".into(), target];
            (zig, [vec![file("crti.o"), file("crtn.o")], vec![]])
        }
    };
    for library in &graph.libraries {
        let (id, source) = (
            library.id,
            if library.is_libegl { "libegl" } else { "node" },
        );
        let binding = if library.is_lazy { "lazy" } else { "now" };
        let flags =
            format!("-shared -O2 graph/{source}.c -DID={id} -Wl,-z,{binding},-soname,lib{id}.so");
        let mut arguments = Vec::from_iter(flags.split(' ').map(String::from));
        arguments.extend_from_slice(if library.has_init {
            &with_init
        } else {
            &without_init
        });
        arguments.extend(library.habits.iter().map(|habit| format!("-D{habit}")));
        arguments.extend(library.needs.iter().map(|&id| path(id)));
        compile(&compiler, &arguments, Path::new(&path(id)));
    }
    let flags = ["graph/host.c", "-rdynamic", "-Wl,--allow-shlib-undefined"];
    let arguments = Vec::from_iter(
        flags
            .map(String::from)
            .into_iter()
            .chain(graph.host_needs.map(path)),
    );
    // A libEGL beside the program would be its private one.
    std::fs::create_dir(folder.join("bin")).expect("the folder is ours");
    compile(&compiler, &arguments, &folder.join("bin/host"));
}

/// Returns the lines that were compared.
fn check_script(
    graph: &Graph,
    script: &[Step],
    arch: Arch,
    folder: &Path,
    context: &str,
) -> Vec<String> {
    let run = |script: &[Step]| {
        let words = script.iter().map(|step| match step {
            Step::Open { id, flags } => format!("open {id} {flags}"),
            Step::Close(nth) => format!("close {nth}"),
        });
        let host = Run::on_arch(arch, vec![folder.join("bin/host").into()]);
        words
            .fold(host, Run::arg)
            .unconfined()
            .env("LD_LIBRARY_PATH", folder)
    };
    // A name that nothing defines ends the program, and the script is cut there.
    let alone = run(script).without_shim().output().stdout;
    let expected = Vec::from_iter(
        alone
            .split_inclusive("done\n")
            .filter(|it| it.ends_with("done\n")),
    );
    let Some(steps) = expected.len().checked_sub(1) else {
        return Vec::new();
    };
    let (script, mut compared) = (&script[..steps], Vec::new());
    for (run, is_traced) in [(run(script), false), (run(script).traced("calls"), true)] {
        let output = run.output();
        let context = format!("{context}\n{}\n{:.500}", output.line, output.stderr);
        let mut reports = output.stdout.split_inclusive("done\n");
        compared.clear();
        for &expected in &expected {
            let got = reports.next().unwrap_or_default();
            // Once a library has stayed, the two processes are no longer the same.
            let may_differ = arch != Arch::Host || !graph.unloads_exactly();
            if may_differ
                && loaded(got) != loaded(expected)
                && loaded(got).is_superset(&loaded(expected))
            {
                return compared;
            }
            let mut both = [got, expected].map(|report| Vec::from_iter(report.lines()));
            if !graph.starts_in_order() {
                both.iter_mut().for_each(|lines| lines.sort());
            }
            assert_eq!(both[0], both[1], "{context}");
            compared.extend(
                got.lines()
                    .filter(|it| it.starts_with(char::is_numeric))
                    .map(String::from),
            );
        }
        assert_eq!(output.code, 0, "{context}");
        if is_traced && graph.is_all_reached(script) {
            assert_eq!(
                output.calls("eglQueryAPI"),
                output.stdout.matches(" api ").count(),
                "{context}"
            );
        }
    }
    compared
}

fn loaded(report: &str) -> BTreeSet<&str> {
    let line = report.lines().find(|it| it.starts_with("loaded"));
    line.unwrap_or_default().split(' ').collect()
}
