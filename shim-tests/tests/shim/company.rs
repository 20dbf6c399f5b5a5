//! Programs that inherit `LD_PRELOAD`, and other tools that use it.

use std::fs;

use shim_tests::{APITRACE, Driver, Run, Server, egl_shim, native, scratch, shim, text};

fn anywhere<'a>(line: &[&str]) -> Run<'a> {
    Run::new(line).env("PATH", std::env::var_os("PATH").unwrap())
}

#[test]
fn a_shell_pipeline_and_python_work() {
    assert_eq!(
        Run::new(&["bash", "-c", "seq 100000 | sort -rn | head -1"])
            .ok()
            .stdout,
        "100000\n"
    );
    let script = "import ctypes, ssl, subprocess; print(ctypes.CDLL(None).abs(-7), subprocess.getoutput('echo child'))";
    assert_eq!(
        Run::new(&["/usr/bin/python3", "-c", script]).ok().stdout,
        "7 child\n"
    );
}

#[test]
fn a_jvm_works() {
    let folder = scratch();
    let source = folder.path().join("Hello.java");
    let program = r#"class Hello { public static void main(String[] a) throws Exception {
        System.out.println(new String(new ProcessBuilder("echo", "child").start().getInputStream().readAllBytes()).trim()); } }"#;
    fs::write(&source, program).unwrap();
    assert_eq!(anywhere(&["java"]).arg(source).ok().stdout, "child\n");
}

#[test]
fn headless_chromium_renders_webgl_on_its_private_angle() {
    let folder = scratch();
    let page = folder.path().join("page.html");
    let script = "const gl = document.createElement('canvas').getContext('webgl'), pixel = new Uint8Array(4);
        gl.clearColor(1, 0, 1, 1); gl.clear(gl.COLOR_BUFFER_BIT); gl.readPixels(0, 0, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, pixel);
        document.body.textContent = 'pixel ' + pixel;";
    fs::write(&page, format!("<body><script>{script}</script>")).unwrap();
    let flags = "chromium --headless --no-first-run --disable-quic --disable-background-networking --disable-sync \
                 --disable-component-update --use-angle=swiftshader --enable-unsafe-swiftshader --dump-dom";
    let as_root = rustix::process::geteuid()
        .is_root()
        .then_some("--no-sandbox");
    let line: Vec<_> = flags
        .split(' ')
        .chain(["--host-resolver-rules=MAP * ~NOTFOUND"])
        .chain(as_root)
        .collect();
    let run = anywhere(&line)
        .unconfined()
        .env("HOME", folder.path())
        .arg(format!("file://{}", text(page)));
    assert_has!(run.ok().stdout, "pixel 255,0,255,255");
}

#[test]
fn a_program_built_with_addresssanitizer_works() {
    let runtime = Run::new(&["gcc", "-print-file-name=libasan.so"])
        .ok()
        .stdout
        .trim()
        .to_string();
    let asan = Run::client("asan", "open device,on=0");
    let runs = [
        Run::new(&[&egl_shim(), "run", &native("asan"), "open", "device,on=0"]).without_shim(),
        asan.clone()
            .env("LD_PRELOAD", format!("{runtime}:{}", shim())),
    ];
    for run in runs {
        // The client leaks what it parses.
        let run = run
            .with(&Driver::swiftshader())
            .env("ASAN_OPTIONS", "detect_leaks=0");
        assert_eq!(run.field("renderer"), "Google SwiftShader");
    }
}

fn both_orders(other: &str) -> [String; 2] {
    [format!("{}:{other}", shim()), format!("{other}:{}", shim())]
}

#[test]
fn apitrace_records_and_the_shim_serves_in_either_order() {
    for preload in both_orders(APITRACE) {
        for build in ["linked", "dlopen"] {
            let folder = scratch();
            let file = folder.path().join("recording.trace");
            let run = Run::client(build, "open device,on=0")
                .with(&Driver::swiftshader())
                .env("TRACE_FILE", &file);
            assert_has!(
                run.env("LD_PRELOAD", &preload).field("extensions"),
                "EGL_MESA_device_hash"
            );
            let dump = Run::new(&["apitrace", "dump"])
                .arg(file)
                .without_shim()
                .ok()
                .stdout;
            assert_eq!(
                dump.matches("eglSwapBuffers(").count(),
                1,
                "{preload} {build}"
            );
        }
    }
}

/// MangoHud finds libEGL past every hook, so it must come after the shim. Its launcher and ours see to that.
#[test]
fn mangohud_runs_beside_the_shim_in_either_order() {
    let server = Server::xvfb();
    let check = |run: Run| {
        // It complains of this option at its first frame, which shows that it got the frame.
        let output = server
            .serve(run)
            .env("MANGOHUD_CONFIG", "no_such_option=1")
            .env("HOME", "/nonexistent")
            .ok();
        assert_has!(output.stderr, "no_such_option");
        assert_has!(output.rows()[0]["renderer"], "llvmpipe");
        output.rows().remove(0).remove("extensions").unwrap()
    };
    let (command, folder) = (egl_shim(), "/usr/lib/x86_64-linux-gnu/mangohud");
    let [shim_first, shim_last] = both_orders(&format!(
        "{folder}/libMangoHud_dlsym.so:{folder}/libMangoHud.so"
    ));
    for build in ["linked", "dlopen"] {
        let (ours, theirs) = ([&*command, "run", "--"], ["mangohud", "--dlsym"]);
        for launchers in [[&ours[..], &theirs].concat(), [&theirs[..], &ours].concat()] {
            let run = Run::new(&launchers)
                .without_shim()
                .arg(native(build))
                .arg("open")
                .arg("device,on=0");
            assert_has!(check(run), "EGL_MESA_device_hash");
        }
        let run = Run::client(build, "open device,on=0")
            .env("MANGOHUD", "1")
            .env("MANGOHUD_DLSYM", "1");
        assert_has!(
            check(run.clone().env("LD_PRELOAD", &shim_first)),
            "EGL_MESA_device_hash"
        );
        check(run.env("LD_PRELOAD", &shim_last));
    }
}
