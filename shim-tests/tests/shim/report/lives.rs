//! Whose each process was, and how it ended.

use serde_json::{Value, json};
use shim_tests::systems::server;
use shim_tests::{Device, Driver, Run, egl_shim, native, root, scratch};

/// What a script prints, which has `$client`, `$shim`, and a trace for every process in `$trace`.
fn printed(script: &str, driver: &Driver) -> String {
    let folder = scratch();
    let run = Run::new(&["bash", "-c", script])
        .with(driver)
        .traced("devices");
    let trace = folder.path().join("trace.json");
    let run = run.env("EGL_SHIM_TRACE_FILE", &trace).env("trace", &trace);
    let run = run.env("client", native("dlopen")).env("shim", egl_shim());
    run.env("recipes", root().join("shim-tests/programs/recipes"))
        .ok()
        .stdout
}

#[test]
fn a_python_job_has_its_script_job_user_and_time_and_no_other_argument() {
    let script = "SLURM_JOB_ID=41 python3 -u $recipes/render.py --token=hunter2 >/dev/null
                  ! grep hunter2 $trace && $shim report --json $trace && $shim report $trace";
    let before = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    let output = printed(script, &Driver::swiftshader());
    let (report, table) = output.split_once("\n}\n").unwrap();
    let process = &serde_json::from_str::<Value>(&format!("{report}}}")).unwrap()["processes"][0];
    assert_has!(process["script"], "/render.py");
    assert_eq!([&process["job"], &process["user"]], ["41", "root"]);
    assert!(
        process["started"].as_f64().unwrap() > before - 1.0,
        "{process}"
    );
    assert!(process["seconds"].as_f64().unwrap() > 0.0, "{process}");
    assert_has!(table, "root  41   20", " python3.11 render.py  ");
}

#[test]
fn one_that_runs_one_that_was_killed_and_a_forked_worker_are_told_apart() {
    let script = "waiting() { read -r line < <(exec $client pool $1 wait); pid=${line#*=}; }
                  $client pool start=1 >/dev/null
                  $client open default >/dev/null
                  waiting render; kill -9 $pid; wait $pid
                  waiting render
                  $shim report --json $trace; kill $pid";
    let report: Value = serde_json::from_str(&printed(script, &Driver::swiftshader())).unwrap();
    let processes = report["processes"].as_array().unwrap().iter();
    let endings = Value::from_iter(processes.map(|it| json!([it["program"], it["ending"]])));
    let expected = [
        None,
        Some("forked"),
        Some("exited"),
        Some("killed"),
        Some("running"),
    ];
    assert_eq!(endings, json!(expected.map(|it| ("dlopen", it))));
}

#[test]
fn to_destroy_a_context_after_its_display_is_harmless() {
    let table = printed(
        "$client destroy_after_terminate; $shim report $trace",
        &Driver::mesa(),
    );
    assert_eq!(table.lines().count(), 2, "{table}");
    assert_has!(table, "EGL_NOT_INITIALIZED x1, 1 harmless");
}

#[test]
fn a_device_has_one_name_in_a_report() {
    let script = "EGL_SHIM_DEVICE=7 $client count >/dev/null 2>&1; $client open default >/dev/null
                  grep -q '\"Default display' $trace && $shim report $trace";
    let tables = printed(script, &Driver::swiftshader());
    assert_has!(tables, "no match among #0 Google SwiftShader");
}

#[test]
fn a_selector_that_matches_none_of_eight_gpus_gets_a_short_line() {
    let (machine, driver) = (
        server(8),
        Driver::like_mesa_26((0..8).map(|n| Device::gpu(n + 1, 128 + n))),
    );
    let output = Run::case("count")
        .with(&driver)
        .on(&machine)
        .select("mali")
        .ok();
    assert_has!(
        output.stderr,
        "Devices: #0 to #7 AMD Radeon, #8 Software renderer\n"
    );
}
