//! Real Apptainer, whose `--nv` brings the double into an image that has no driver and no shim.

use shim_tests::systems::nvidia_server;
use shim_tests::{Output, native};

use super::{APPTAINER, Home, recipe};
use crate::jobs::{geforce, geforces, the_line};

const EXEC: &str = "apptainer exec --nv image.sif python3";

/// In a job that has CUDA's GPU 2 of four.
fn in_a_job(script: &str) -> Output {
    let (home, machine) = (Home::new(), nvidia_server(4).own_network().privileged());
    let files = [
        &native("dlopen"),
        &native("nvidia/libEGL_nvidia.so.0"),
        "--",
    ];
    let run = home.under("apptainer", &files, script).with(&geforces());
    run.on(&machine).env("CUDA_VISIBLE_DEVICES", "2").ok()
}

#[test]
fn the_program_gets_the_jobs_gpu_also_with_a_clean_environment() {
    let clean = EXEC.replace("--nv", "--nv --cleanenv");
    let lines = [
        recipe(APPTAINER),
        format!("egl-shim run --device job -- {clean}"),
        format!("egl-shim run --device job -- sh -c 'cd;{EXEC}'"),
        // The user's own binds stay, under either name.
        format!(
            "SINGULARITY_BIND=image.sif/bin:/mnt egl-shim run --device job -- {}",
            EXEC.replace("python3", "/mnt/python3")
        ),
    ];
    let output = in_a_job(&lines.join("\n"));
    let drawn: Vec<_> = output
        .rows()
        .iter()
        .map(|row| row.get("renderer").cloned())
        .collect();
    assert_eq!(drawn, vec![Some(geforce(2)); 5], "{output:#?}");
    assert_eq!(output.stderr, "");
}

#[test]
fn job_says_when_the_schedulers_variables_cannot_have_reached_it() {
    let by_hand = recipe(APPTAINER).split_once('\n').unwrap().1.to_owned();
    let output = in_a_job(&by_hand.replace("--nv", "--nv --cleanenv"));
    assert_has!(the_line(&output), "another job's GPU", "--cleanenv");
    // With no scheduler there is nothing to tell.
    let in_front = format!(
        "egl-shim run --device job -- {}",
        EXEC.replace("--nv", "--nv -e")
    );
    for line in [by_hand, in_front] {
        let output = in_a_job(&format!("unset CUDA_VISIBLE_DEVICES; {line}"));
        assert_eq!(
            (&output.rows()[0]["renderer"], &*output.stderr),
            (&geforce(0), "")
        );
    }
}
