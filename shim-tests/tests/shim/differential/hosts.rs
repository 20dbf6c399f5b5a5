//! The same comparison in each kind of process, where the others vary the driver and the client.

use shim_tests::{Driver, Run, built, native, scratch};

use super::comparison::{Client, Comparison};

/// `shell` starts the program, which is `"$@"`, and may change `LD_PRELOAD`. It has a `$SCRATCH` folder.
fn check(shell: &str, builds: &[&str], drivers: &[Driver]) {
    let folder = scratch();
    let place = |run| {
        let run = Run::unconfined(run)
            .env("SCRATCH", folder.path())
            .env("BED", built("bed"));
        run.env("EGL_PLATFORM", "surfaceless")
    };
    let client = |build: &str, case: &str| {
        Client::new(&[
            "bash",
            "-ec",
            shell,
            "host",
            &native(&format!("guest/{build}")),
            case,
        ])
    };
    for build in builds {
        for driver in drivers {
            Comparison::new(driver, place).assert_same(&client(build, "draw"));
        }
        // The shim does its work there too, and once. The first driver has no devices of its own.
        let run = place(client(build, "draw_on_each_device").run().with(&drivers[0]));
        let output = run.select("0").traced("devices").ok();
        assert_eq!(output.stdout.matches("renderer=").count(), 1, "{output:?}");
        assert_eq!(output.events("selected").len(), 1, "{output:?}");
        assert_eq!(output.events("summary")[0]["frames"], 1);
        for driver in drivers {
            let run = place(client(build, "draw").run().with(driver));
            assert_eq!(run.traced("calls").ok().calls("eglSwapBuffers"), 1);
        }
    }
}

const BOTH: &[&str] = &["linked", "dlopen"];

fn real() -> Vec<Driver> {
    vec![Driver::swiftshader(), Driver::mesa()]
}

/// Real drivers leak, and are not built for ThreadSanitizer.
fn double() -> Vec<Driver> {
    vec![Driver::mali_fbdev()]
}

/// Like WebKit's, it sees only the system, the program, and what the loader's variables name.
const SANDBOX: &str = r#"IFS=': '; for it in $LD_LIBRARY_PATH $LD_PRELOAD "$1"; do binds+=(--ro-bind "$it" "$it"); done
    exec bwrap --unshare-all --proc /proc --dev /dev --ro-bind /usr /usr --ro-bind /etc /etc \
        --symlink usr/lib /lib --symlink usr/lib64 /lib64 "${binds[@]}" "$@""#;

const GVISOR: &str = r#"exec unshare --net "$BED/gvisor/usr/bin/runsc" --root="$SCRATCH" --network=none \
    --ignore-cgroups --platform=ptrace do "$@""#;

const SYSTEM_WIDE: &str = r#"exec bwrap --dev-bind / / --tmpfs /etc --ro-bind /etc/ld.so.cache /etc/ld.so.cache \
    --ro-bind-data 9 /etc/ld.so.preload --unsetenv LD_PRELOAD "$@" 9<<<"$LD_PRELOAD""#;

macro_rules! hosts {
    ($($name:ident: $shell:expr, $builds:expr, $drivers:expr;)*) => {$(
        #[test]
        fn $name() {
            check($shell, $builds, &$drivers);
        }
    )*};
}

hosts! {
    gvisor: GVISOR, BOTH, real();
    bubblewrap: SANDBOX, BOTH, real();
    ld_so_preload: SYSTEM_WIDE, BOTH, real();
    valgrind: r#"valgrind -q --leak-check=full --error-exitcode=9 "$@""#, BOTH, double();
    // GCC 12's leak check crashes on the thread-locals of a library that was opened, with or without the shim.
    address_sanitizer: r#"ASAN_OPTIONS=intercept_tls_get_addr=0 "$@""#, &["asan"], double();
    address_sanitizer_on_real_drivers: r#"ASAN_OPTIONS=detect_leaks=0 "$@""#, &["asan"], real();
    thread_sanitizer: r#"setarch -R "$@""#, &["tsan"], double();
    jemalloc_first: r#"LD_PRELOAD="libjemalloc.so.2 $LD_PRELOAD" "$@""#, BOTH, real();
    jemalloc_last: r#"LD_PRELOAD="$LD_PRELOAD libjemalloc.so.2" "$@""#, BOTH, real();
    tcmalloc_first: r#"LD_PRELOAD="libtcmalloc_minimal.so.4 $LD_PRELOAD" "$@""#, BOTH, real();
    tcmalloc_last: r#"LD_PRELOAD="$LD_PRELOAD libtcmalloc_minimal.so.4" "$@""#, BOTH, real();
    second_copy: r#"cp "$BED/../release/libegl_device_shim.so" "$SCRATCH/shim.so"; LD_PRELOAD=${LD_PRELOAD:+$SCRATCH/shim.so:$LD_PRELOAD} "$@""#, BOTH, real();
}
