//! The clients: how each is run, and how it tells what it drew.

use std::collections::BTreeSet;

use shim_tests::{Run, built, native, root, text};

use super::comparison::{Asks, Client, Way};
use crate::clients::PIGLIT;

fn script(name: &str) -> String {
    text(root().join("shim-tests/programs").join(name))
}

fn lines_with(stdout: &str, needed: &str, others: &[&str]) -> Option<String> {
    let is_kept = |line: &&str| line.contains(needed) || others.iter().any(|it| line.contains(it));
    let lines: Vec<_> = stdout.lines().filter(is_kept).collect();
    stdout.contains(needed).then(|| lines.join("\n"))
}

/// For logs that have times and thread ids, from several threads.
fn without_numbers(stderr: &str) -> String {
    let strip = |line: &str| line.replace(|it: char| it.is_ascii_digit() || it == ' ', "");
    let mut lines: Vec<_> = stderr.lines().map(strip).collect();
    lines.sort();
    lines.join("\n")
}

/// A case of `native/courses.c`. It checks its own pixels, and prints the renderer.
pub fn course(case: &str) -> Client {
    let line = format!("{} {case}", native("courses"));
    Client {
        // The double adds how it was reached, which may change.
        pixels: |stdout| {
            Some(
                stdout
                    .split_once("renderer=")?
                    .1
                    .split(" on ")
                    .next()?
                    .trim()
                    .into(),
            )
        },
        ..Client::new(&line.split(' ').collect::<Vec<_>>())
    }
}

/// A course that looks for a GPU once it can.
pub fn searching_course(case: &str) -> Client {
    Client {
        asks: Asks::ForAnyGpu,
        ..course(case)
    }
}

/// weston with its GL renderer, whose screen is read back.
pub fn weston(options: &[&str]) -> Client {
    Client::new(&[&[script("weston").as_str()], options].concat())
}

/// `flavour` is empty for X11, or `-wayland`. It compares its own pixels with a reference.
pub fn glmark2(flavour: &str) -> Client {
    let program = format!("glmark2-es2{flavour}");
    Client {
        pixels: |stdout| {
            lines_with(
                stdout,
                "Validation: Success",
                &["Validation", "GL_RENDERER"],
            )
        },
        ..Client::new(&[&program, "--validate", "-b", "build"])
    }
}

const GSTREAMER_REGISTRY: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/gstreamer.bin");

/// One frame of a test pattern. `window` is a value of `GST_GL_WINDOW`.
pub fn gstreamer(window: &str) -> Client {
    // Where it gets no display, gst-launch sometimes hangs as it shuts down, also with no shim.
    let pipeline = "timeout --foreground -s KILL 120 gst-launch-1.0 -q gltestsrc num-buffers=1 \
                    ! 'video/x-raw(memory:GLMemory),width=64,height=48' ! gldownload ! fdsink | cksum";
    let client = Client {
        pixels: |stdout| lines_with(stdout, &format!(" {}", 64 * 48 * 4), &[]),
        errors: without_numbers,
        ..Client::new(&["bash", "-o", "pipefail", "-c", pipeline])
    };
    client
        .env("GST_REGISTRY", GSTREAMER_REGISTRY)
        .env("GST_GL_PLATFORM", "egl")
        .env("GST_GL_WINDOW", window)
}

/// It needs a real card, and cannot show its pixels: only what drew them, and that they went to the screen.
pub fn kmscube(card: &str) -> Client {
    // It stops at the first input, or at the end of it.
    let script =
        format!("fifo=$(mktemp -u); mkfifo $fifo; kmscube --count=3 --device={card} <>$fifo");
    Client {
        pixels: |stdout| {
            let frames = stdout.rsplit_once("Rendered ")?.1.split(' ').next()?;
            Some(format!(
                "{frames} {}",
                lines_with(stdout, "renderer:", &[])?
            ))
        },
        ..Client::new(&["sh", "-c", &script])
    }
}

/// `qt` and `mediapipe` in one Python process, in the order given. Qt needs a compositor.
pub fn wheels(names: &[&str]) -> Client {
    let client = Client {
        errors: without_numbers,
        ways: &[Way::Preload, Way::DropIn, Way::Disabled],
        ..Client::new(&[&["/usr/bin/python3.11", &script("wheels.py")], names].concat())
    };
    client
        .env("PYTHONPATH", built("bed/wheels"))
        .env("EGL_PLATFORM", "surfaceless")
        .env("LANG", "C.UTF-8")
        .env("XDG_RUNTIME_DIR", "/nonexistent")
}

/// Every EGL test in piglit's own profile.
pub fn piglit() -> Vec<Client> {
    let script = format!(
        "import ast, gzip, xml.etree.ElementTree as xml
for option in xml.parse(gzip.open('{PIGLIT}/tests/opengl.xml.gz')).iter('option'):
    if option.get('name') == 'command': print(*ast.literal_eval(option.get('value')))"
    );
    let profile = Run::new(&["python3", "-c", &script]).ok().stdout;
    let is_egl = |line: &&str| line.split(' ').next().unwrap().contains("egl");
    let mut tests: BTreeSet<_> = profile.lines().filter(is_egl).map(String::from).collect();

    // With or without the shim, it often crashes between its subtests. So each gets a process.
    let fences = tests.take("egl_khr_fence_sync").unwrap();
    let listing = Run::new(&[&format!("{PIGLIT}/bin/{fences}"), "-list-subtests"]).ok();
    for (subtest, _) in listing.stdout.lines().filter_map(|it| it.split_once(':')) {
        tests.insert(format!("{fences} -subtest {subtest}"));
    }
    tests.iter().map(|test| piglit_test(test)).collect()
}

fn piglit_test(test: &str) -> Client {
    let line = format!("{PIGLIT}/bin/{test} -auto");
    let client = Client {
        pixels: |stdout| lines_with(stdout, r#"PIGLIT: {"result": "pass" }"#, &[]),
        ways: &[Way::Preload],
        ..Client::new(&line.split(' ').collect::<Vec<_>>())
    };
    client
        .env("PIGLIT_PLATFORM", "x11_egl")
        .env("PIGLIT_SOURCE_DIR", PIGLIT)
}
