//! Real Slurm, with two jobs at once on one node.

use shim_tests::systems::*;
use shim_tests::{Driver, Vm};

use super::{Home, SLURM, recipe, renderers};
use crate::jobs::{geforce, geforces, radeon, radeons};

/// Job 1, which has the first GPUs for as long as the cluster runs.
fn other_job(gpus: usize) -> String {
    format!("salloc --quiet --no-shell --ntasks={gpus} --gpus={gpus}")
}

/// Renders in each task of a step, and prints the rows in the order of the ranks.
fn step(options: &str, selector: &str) -> String {
    format!(
        "srun --label {options} egl-shim run --device {selector} --select pin -- python3 train.py | sort | cut -d' ' -f2-"
    )
}

#[test]
fn each_task_renders_on_a_gpu_of_its_own_job() {
    let steps = [
        other_job(2),
        step("--ntasks=2 --gpus=2", "job:rank"),
        step("--ntasks=2 --gpus-per-task=1", "job:rank"),
        step("--ntasks=2 --gpus=2 --gpu-bind=map_gpu:3,2", "job:rank"),
        step("--jobid=1 --ntasks=2", "job:rank"),
    ];
    // With no flags, Slurm sets every maker's variable.
    let clusters = [
        (
            nvidia_server(4),
            geforces(),
            "nvidia_gpu_env",
            geforce as fn(usize) -> String,
        ),
        (server(4), radeons(), "", radeon),
        (server(4), radeons(), "no_gpu_env", radeon),
    ];
    for (machine, driver, flags, renderer) in clusters {
        let (home, machine) = (Home::new(), machine.privileged());
        let run = home
            .under("slurm", &[], &steps.join("\n"))
            .with(&driver)
            .on(&machine);
        let output = run.env("GRES_FLAGS", flags).env("RENDER_ON", "3").ok();
        assert_eq!(
            renderers(&output),
            [2, 3, 2, 3, 3, 2, 0, 1].map(renderer),
            "{flags}"
        );
        assert_eq!(output.warnings(), [""; 0]);
    }
}

#[test]
fn the_recipe_follows_the_job_and_rank_is_told_that_it_does_not() {
    let (home, machine) = (Home::new(), nvidia_server(4).privileged());
    let script = [
        other_job(2),
        recipe(SLURM),
        step("--ntasks=2 --gpus=2", "rank"),
    ]
    .join("\n");
    let output = home
        .under("slurm", &[], &script)
        .with(&geforces())
        .on(&machine)
        .ok();
    let mut drawn = renderers(&output);
    drawn[..2].sort();
    assert_eq!(drawn, [2, 3, 2, 0].map(geforce));
    assert_eq!(
        output
            .stdout
            .matches("given CUDA_VISIBLE_DEVICES=2,3")
            .count(),
        2,
        "{}",
        output.stdout
    );
    assert_eq!(
        output
            .stderr
            .matches("may be outside this process's allocation")
            .count(),
        2
    );
}

#[test]
fn a_cgroup_confines_each_job_to_its_accelerated_gpu() {
    let vm = Vm::with_gpus(2);
    let home = Home::inside(vm.scratch());
    let denied = "srun --gpus=1 sh -c '! test -w /dev/dri/renderD128'".into();
    let script = [
        other_job(1),
        denied,
        step("--gpus=1", "job:rank"),
        step("--jobid=1", "job:rank"),
    ];
    let run = home
        .under("slurm", &[], &script.join("\n"))
        .with(&Driver::mesa());
    let output = run.in_vm(&vm).env("CONSTRAIN_DEVICES", "yes").ok();
    assert_eq!(renderers(&output), ["virgl (GPU5)", "virgl (GPU4)"]);
    assert_eq!(output.warnings(), [""; 0]);
}

#[test]
fn ps_shows_each_jobs_process_on_its_accelerated_gpu_and_marks_a_stray() {
    let vm = Vm::with_gpus(2);
    let home = Home::inside(vm.scratch());
    // With no shim, both take Mesa's first GPU, which is the second job's.
    let task = |job: usize| {
        format!(
            "srun --jobid={job} python3 -uc 'import render, time; print(render.frame()); time.sleep(600)' \
             >/run/drawn-{job} & until grep -s pixel /run/drawn-{job} >&2; do kill -0 $!; sleep 0.2; done"
        )
    };
    let script = [
        other_job(1),
        other_job(1),
        task(1),
        task(2),
        "egl-shim ps --json".into(),
    ];
    let run = home
        .under("slurm", &[], &script.join("\n"))
        .env("RENDER_ON", "0");
    let output = run.with(&Driver::mesa()).in_vm(&vm).ok();
    assert_eq!(
        output.stderr.matches("virgl (GPU5)").count(),
        2,
        "{output:?}"
    );
    let listing = output.json();
    let rows = listing["processes"].as_array().unwrap().iter();
    let rows: Vec<_> = rows
        .map(|it| [&it["job"], &it["device"]["bus"], &it["allocation"]])
        .collect();
    assert_eq!(
        rows,
        [
            ["1", "0000:00:05.0", "outside"],
            ["2", "0000:00:05.0", "inside"]
        ]
    );
}
