//! In a real conda environment, whose programs find its libglvnd and Mesa by their RPATH.

use shim_tests::{Driver, Run, Server, built, egl_shim, native, systems, text};

use super::nvidia::{GEFORCE, geforce, nodes, one_gpu};
use super::requests::try_each_request;
use super::{Setup, radeon, renderer};

/// It asks for desktop OpenGL, since conda's Mesa has no other.
const VIEWER: &str = "/usr/local/viewer context gl 2 1";

impl Setup {
    /// Activates the environment, and installs two clients as programs of it.
    fn in_conda(mut self, prefix: &str) -> Self {
        for (client, name) in [("windowed", "client"), ("doctor/asker", "viewer")] {
            self = self.install(&native(client), name);
            let program = text(self.place("/usr/local", name));
            Run::new(&[
                "patchelf",
                "--force-rpath",
                "--set-rpath",
                &format!("{prefix}/lib"),
                &program,
            ])
            .ok();
        }
        self.env("CONDA_PREFIX", prefix)
    }

    fn in_real_conda(self) -> Self {
        self.in_conda(&built("bed/conda/env"))
    }

    fn viewer_gets(&self, command: &str) -> String {
        renderer(self.run(&["sh", "-c", &command.replace("PROGRAM", VIEWER)]))
    }
}

/// The double is the system's Mesa, and drives a GPU that conda's cannot.
fn with_a_gpu_for_the_systems_mesa() -> Setup {
    let driver = Driver::nvidia_vendor(one_gpu());
    let mut setup = Setup::new(radeon().machine, driver)
        .install(&native("nvidia/libEGL_nvidia.so.0"), "mesa.so");
    let mesa = text(setup.place("/usr/local", "mesa.so"));
    Run::new(&["patchelf", "--set-soname", "libEGL_mesa.so.0", &mesa]).ok();
    setup
        .machine
        .replace_file("/usr/lib/x86_64-linux-gnu/libEGL_mesa.so.0.0.0", &mesa);
    setup.env("LD_LIBRARY_PATH", "").in_real_conda()
}

#[test]
fn list_and_doctor_describe_what_the_environments_programs_get() {
    let setup = Setup::without_gpu().in_real_conda();
    let (condas, systems) = (
        setup.viewer_gets("PROGRAM"),
        renderer(Run::case("open device,on=0")),
    );
    assert_ne!(condas, systems);

    let list = setup.run(&[&egl_shim(), "list"]);
    assert_has!(list.ok().stdout, condas);
    assert_has!(list.ok().stderr, "conda environment", "CONDA_PREFIX=");
    assert_has!(list.env("CONDA_PREFIX", "").ok().stdout, systems);
    assert_has!(setup.doctor(&[]).ok().stdout, condas, "Conda ");
    setup.diagnose(&[]).has(&[]);

    // A program from outside the environment keeps its own libraries.
    let outside = setup.diagnose(&["--", &native("dlopen"), "open", "surfaceless"]);
    assert_eq!(outside.object["devices"][0]["renderer"], systems);
}

#[test]
fn its_mesa_is_named_where_only_the_systems_drives_the_gpu() {
    let setup = with_a_gpu_for_the_systems_mesa();
    assert_has!(setup.viewer_gets("PROGRAM"), "llvmpipe");
    let problem = setup.problem("library-shadowed");
    assert_has!(
        problem["cause"],
        "env/lib/libEGL_mesa.so.0 shadows",
        "from the conda environment"
    );
    assert_eq!(
        setup.viewer_gets(problem["commands"][0].as_str().unwrap()),
        GEFORCE
    );
}

#[test]
fn its_libglvnd_reaches_the_systems_nvidia() {
    let setup = geforce().in_real_conda();
    assert_eq!(setup.viewer_gets("PROGRAM"), GEFORCE);
    setup.diagnose(&[]).finds_no_problems();
}

#[test]
fn an_environment_with_no_libegl_is_told_of_its_old_libstdcxx() {
    let setup = Setup::new(systems::bare(), Driver::mesa())
        .install(
            &native("doctor/old/libstdc++.so.6"),
            "env/lib/libstdc++.so.6",
        )
        .in_conda("/usr/local/env");
    let problem = setup.problem("library-too-old");
    assert_has!(problem["cause"], "from the conda environment");
    assert_has!(
        setup.viewer_gets(problem["commands"][0].as_str().unwrap()),
        "llvmpipe"
    );
    assert_eq!(setup.run(&[&egl_shim(), "list"]).ok().stderr, "");
}

#[test]
fn no_command_harms_any_kind_of_request() {
    let server = Server::xvfb();
    let unregistered = Setup::new(nodes(), Driver::nvidia_vendor(one_gpu()));
    let machines = [
        Setup::without_gpu().in_real_conda(),
        unregistered.in_real_conda(),
        with_a_gpu_for_the_systems_mesa(),
    ];
    let tried = machines.map(|setup| try_each_request(setup, "/usr/local/client", Some(&server)));
    assert!(tried.iter().all(|&commands| commands > 0), "{tried:?}");
}
