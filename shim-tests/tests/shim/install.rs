//! The three ways to install, each used from outside the checkout.

use std::fs;

use shim_tests::{Arch, Driver, Run, built, egl_shim, native, root, scratch, shim, systems, text};

const ARCHES: [(Arch, &str); 3] = [
    (Arch::Host, "amd64"),
    (Arch::Aarch64, "arm64"),
    (Arch::Armhf, "armhf"),
];

/// For builds that are about where the files come from. To optimise would take minutes.
pub const QUICK_BUILD: [(&str, &str); 3] = [
    ("CARGO_PROFILE_RELEASE_OPT_LEVEL", "0"),
    ("CARGO_PROFILE_RELEASE_LTO", "off"),
    ("CARGO_PROFILE_RELEASE_CODEGEN_UNITS", "16"),
];

fn packages(arch: Arch, debian: &str) -> [String; 2] {
    let version = Run::command(&["--version"])
        .ok()
        .stdout
        .trim()
        .replace("egl-shim ", "");
    [
        format!("egl-device-shim-{version}-{}.tar.gz", arch.name()),
        format!("egl-device-shim_{version}_{debian}.deb"),
    ]
    .map(|name| built(&format!("package/{name}")))
}

fn shell(script: &str, arguments: &[&str]) -> String {
    Run::new(&[&["sh", "-ec", script, "sh"], arguments].concat())
        .without_shim()
        .unconfined()
        .ok()
        .stdout
}

/// The main job: an unmodified program gets a device. Returns where the library was.
pub fn check_installed(command: &str) -> String {
    crate::readme::check_first_example(command);
    let home = scratch();
    let run = |arguments: &[&str]| {
        let line = [&["env", "-C", "/", command], arguments].concat();
        Run::new(&line)
            .without_shim()
            .unconfined()
            .with(&Driver::swiftshader())
            .env("HOME", home.path())
    };
    assert_eq!(
        run(&["run", &native("dlopen"), "open", "device,on=0"]).field("renderer"),
        "Google SwiftShader"
    );
    assert_has!(run(&["list"]).ok().stdout, "yes: Google SwiftShader");
    run(&["path"]).ok().stdout.replace(&text(home.path()), "~")
}

#[test]
fn the_tarball_works_unpacked_anywhere() {
    let folder = scratch();
    let place = text(folder.path());
    shell(
        r#"tar -xzf "$1" --strip-components=1 -C "$2""#,
        &[&packages(Arch::Host, "amd64")[0], &place],
    );
    assert_eq!(
        check_installed(&format!("{place}/bin/egl-shim")),
        format!("{place}/lib/libegl_device_shim.so\n")
    );
    crate::specification::check(
        Run::case("spec").env("LD_PRELOAD", format!("{place}/lib/libegl_device_shim.so")),
    );

    let page = shell(
        r#"MANWIDTH=100 man --warnings -l "$1/share/man/man1/egl-shim.1" 2>&1"#,
        &[&place],
    );
    assert_has!(page, "--device", "DOCTOR", "cuda:rank", "EGL_SHIM_DEVICE");
    assert!(!page.contains("warning"), "{page}");
    let complete = r#". "$0/share/bash-completion/completions/egl-shim"; COMP_WORDS=(egl-shim doc) COMP_CWORD=1
        $(complete -p egl-shim | grep -o '_egl[^ ]*') egl-shim doc egl-shim; echo "${COMPREPLY[@]}""#;
    assert!(
        !fs::read_to_string(format!(
            "{place}/share/fish/vendor_completions.d/egl-shim.fish"
        ))
        .unwrap()
        .contains("child\"")
    );
    assert_eq!(
        Run::new(&["bash", "-c", complete, &place]).ok().stdout,
        "doctor\n"
    );
}

#[test]
fn the_command_finds_its_library_in_lib64_and_in_a_multiarch_folder() {
    for place in ["lib64", "lib/x86_64-linux-gnu", "lib/x86_64-poky-linux-gnu"] {
        let folder = scratch();
        let prefix = text(folder.path());
        // The library in `lib` is for another processor, as on a multilib system.
        let path = shell(
            r#"cd "$1"; install -D -t bin "$2"; install -D -t "$3" "$4"; install -D -t lib "$5"; bin/egl-shim path"#,
            &[&prefix, &egl_shim(), place, &shim(), &Arch::Armhf.shim()],
        );
        assert_eq!(path, format!("{prefix}/{place}/libegl_device_shim.so\n"));
    }
}

#[test]
fn the_deb_installs_and_works() {
    let folder = scratch();
    let place = text(folder.path());
    // Into a root of its own, which knows this machine's packages.
    let install = r#"mkdir -p "$2/var/lib/dpkg"; cp /var/lib/dpkg/status "$2/var/lib/dpkg/"
        PATH=$PATH:/usr/sbin:/sbin dpkg --root="$2" --log=/dev/null --force-not-root --no-triggers -i "$1""#;
    shell(install, &[&packages(Arch::Host, "amd64")[1], &place]);
    assert_has!(
        check_installed(&format!("{place}/usr/bin/egl-shim")),
        format!("{place}/usr/lib/x86_64-linux-gnu/")
    );
}

#[test]
fn cargo_install_brings_the_library_along() {
    let folder = scratch();
    let place = text(folder.path());
    // A repository of the files as they are now, committed or not.
    let snapshot = r#"mkdir "$2/source"; cd "$1"; cp -r Cargo.toml Cargo.lock src shim-tests "$2/source"; cd "$2/source"
        git init -q; git add .; git -c user.name=test -c user.email=test@example.invalid commit -qm snapshot"#;
    shell(snapshot, &[&text(root()), &place]);
    let mut install = std::process::Command::new(env!("CARGO"));
    install.args([
        "install",
        "--quiet",
        "--locked",
        "--git",
        &format!("file://{place}/source"),
        "egl-device-shim",
        "--root",
        &place,
    ]);
    // In a build folder that it has seen, cargo takes any git checkout for unchanged.
    assert!(
        install
            .env("CARGO_TARGET_DIR", folder.path().join("target"))
            .envs(QUICK_BUILD)
            .current_dir("/")
            .status()
            .unwrap()
            .success()
    );
    fs::remove_dir_all(folder.path().join("source")).unwrap();
    assert!(check_installed(&format!("{place}/bin/egl-shim")).starts_with("~/.cache/egl-shim/"));
}

#[test]
fn every_package_is_whole_and_needs_only_glibc_2_17() {
    for (arch, debian) in ARCHES {
        let [tarball, deb] = packages(arch, debian);
        for listing in [
            shell(r#"tar -tzf "$1""#, &[&tarball]),
            shell(r#"dpkg-deb -c "$1""#, &[&deb]),
        ] {
            assert_has!(
                listing,
                "bin/egl-shim",
                "libegl_device_shim.so",
                "man1/egl-shim.1",
                "completions/egl-shim",
                "_egl-shim",
                ".fish"
            );
        }
        for file in ["bin/egl-shim", "lib/libegl_device_shim.so"] {
            let needs = shell(
                r#"readelf -dV "$1""#,
                &[&built(&format!("package/{}/{file}", arch.name()))],
            );
            let minors = needs
                .split("GLIBC_2.")
                .skip(1)
                .map(|rest| rest.split(|c: char| !c.is_ascii_digit()).next().unwrap());
            assert!(
                minors
                    .map(|minor| minor.parse::<u32>().unwrap())
                    .max()
                    .unwrap()
                    <= 17,
                "{arch:?} {file}"
            );
            assert!(!needs.contains("libgcc_s"));
        }
    }
}

#[test]
fn the_arm_packages_run_and_give_the_same_hashes() {
    let machine = systems::rk3588();
    let run = |arch| {
        Run::client_on(arch, "linked", "open device,on=0")
            .with(&Driver::mali())
            .on(&machine)
            .select("mali")
    };
    for arch in [Arch::Aarch64, Arch::Armhf] {
        assert_eq!(
            run(arch).traced("calls").ok().events("summary")[0]["device"]["hash"],
            run(Arch::Host).field("hash")
        );
        let command = built(&format!("package/{}/bin/egl-shim", arch.name()));
        assert_has!(
            Run::on_arch(arch, vec![command.into(), "path".into()])
                .ok()
                .stdout,
            arch.shim()
        );
    }
}
