//! How plain `cargo test` builds each program and library. Those that the Makefile builds too have the same names.

use std::fs;

use super::PlainBuild;
use crate::{root, text};

const DOUBLE: [&str; 5] = [
    "double/device.c",
    "double/display.c",
    "double/error.c",
    "double/start.c",
    "double/surface.c",
];
const SUPPORT: [&str; 2] = ["client/main.c", "client/support.c"];
const GUEST: [&str; 8] = [
    "-rdynamic",
    "guest/closing.c",
    "guest/confined.c",
    "guest/course.c",
    "guest/leaving.c",
    "guest/locks.c",
    "guest/plugins.c",
    "guest/stress.c",
];
const BESIDE: &str = "-Wl,-rpath,$ORIGIN,--allow-shlib-undefined";

/// The libraries that a guest may open: a name, the part of `guest/libraries.c`, and flags and libraries to link.
/// `EGL` stands for whichever `libEGL.so.1` the test puts on the library path.
const GUEST_LIBRARIES: &[(&str, &str, &[&str])] = &[
    ("waiting.so", "WAITING", &[]),
    ("unlinked.so", "CALLER", &[]),
    ("transient.so", "CALLER", &["-O2", "libtransient.so"]),
    // It has no `_init` and no call to `__cxa_finalize`, and needs its libEGL by the name of a link.
    ("bare.so", "CALLER", &["-nostartfiles", "libalias.so"]),
    (
        "pointers.so",
        "POINTERS",
        &["-O2", "-Wl,-z,relro,-z,now", "EGL"],
    ),
    (
        "user.so",
        "POINTER_USER",
        &["-Wl,--hash-style=sysv", "pointers.so"],
    ),
    ("own.so", "OWN", &["-O2", "EGL"]),
    ("lazy-pointer.so", "LAZY_POINTER", &["-O2", "EGL"]),
    ("runner.so", "RUNNER", &[]),
    (
        "threaded.so",
        "THREADED",
        &["-O2", "runner.so", "libtransient.so"],
    ),
    ("lender.so", "RUNNER", &["unlinked.so", "libtransient.so"]),
    ("borrower.so", "RUNNER", &["unlinked.so"]),
    ("drawing.so", "DRAWING", &["EGL"]),
    ("opener.so", "OPENER", &[]),
    ("osmesa.so", "OSMESA", &[]),
    ("twin/unlinked.so", "CALLER", &["libtransient.so"]),
    ("joining.so", "JOINING", &["-Wl,-z,lazy", "libtransient.so"]),
    ("dlsym-hook.so", "DLSYM_HOOK", &[]),
    ("dlsym-helper.so", "DLSYM_HELPER", &[]),
];

impl PlainBuild {
    pub(crate) fn native(&self, name: &str) -> String {
        let linked =
            |inputs: &[&str]| self.compile(name, &[inputs, &["-DLINKED", &self.libegl()]].concat());
        let client = client();
        let client: Vec<_> = client.iter().map(String::as_str).collect();
        match name {
            "dlopen" => self.compile(name, &client),
            "linked" => linked(&client),
            "several/threads" => linked(&[&SUPPORT[..], &["several/threads.c"]].concat()),
            "several/slow.so" => self.library(name, &["several/slow.c"]),
            "recorder" => self.driver(name, &["recorder.c"]),
            "double" => {
                let libgbm = self.library("double/libgbm.so.2", &["double/gbm.c"]);
                self.driver(name, &[&DOUBLE[..], &[&libgbm]].concat())
            }
            "double-1.5" => self.driver(
                name,
                &[&DOUBLE[..], &["double/gbm.c", "-DVERSION_1_5"]].concat(),
            ),
            "vivante" => {
                self.library("vivante/libEGL.so", &DOUBLE);
                text(self.path(name))
            }
            "mali" => {
                let sources = [&DOUBLE[..], &["double/gbm.c"]].concat();
                let libmali = self.library("mali/libmali.so.1", &sources);
                self.driver(name, &[&libmali, "-xc", "/dev/null"])
            }
            _ if name.starts_with("guest/") => self.guest(name),
            _ => panic!("only the Makefile builds {name}, so this test belongs in tests/shim"),
        }
    }

    /// A program of `guest`, with every library that it may open beside it.
    fn guest(&self, name: &str) -> String {
        self.guest_libraries();
        let (libegl, beside) = (self.libegl(), |name| self.beside_guests(name));
        let program = |flags: &[&str]| self.compile(name, flags);
        let small = |flags: &[&str]| program(&[&["guest/libraries.c", BESIDE], flags].concat());
        match name {
            "guest/dlopen" => program(&[&SUPPORT[..], &GUEST].concat()),
            "guest/linked" => program(&[&SUPPORT[..], &GUEST, &["-DLINKED", &libegl]].concat()),
            "guest/allocator" => program(&["-rdynamic", "guest/allocator.c", &libegl]),
            "guest/with-own" => small(&["-DOWN_USER", &beside("own.so")]),
            "guest/with-pointers" => {
                let flags = ["-DPOINTER_USER", "-Drun=main", "-fno-pic", "-no-pie"];
                small(&[&flags[..], &[&beside("pointers.so")]].concat())
            }
            _ => beside(&name["guest/".len()..]),
        }
    }

    fn guest_libraries(&self) {
        let libegl = self.libegl();
        // -Bsymbolic keeps its own `egl` table apart from the program's.
        let course = ["guest/course.c", "-DLINKED", "-Wl,-Bsymbolic", &libegl];
        self.library("guest/course.so", &[&SUPPORT[..], &course].concat());
        self.library("guest/libtransient.so", &["recorder.c"]);
        self.library("guest/twin/libtransient.so", &["recorder.c"]);
        self.make("guest/libalias.so", |draft| {
            std::os::unix::fs::symlink("libtransient.so", draft).expect("cargo's folder is ours");
        });
        // A linker takes the name that a library needs from a soname, so this stands in for the link.
        let alias = self.library("alias/libalias.so", &["recorder.c"]);

        for (name, part, rest) in GUEST_LIBRARIES {
            let input = |word: &&str| match *word {
                "EGL" => libegl.clone(),
                "libalias.so" => alias.clone(),
                flag if flag.starts_with('-') => flag.into(),
                library => self.beside_guests(library),
            };
            let (part, rest) = (format!("-D{part}"), Vec::from_iter(rest.iter().map(input)));
            let mut inputs = vec!["guest/libraries.c", &part, BESIDE];
            inputs.extend(rest.iter().map(String::as_str));
            self.library(&format!("guest/{name}"), &inputs);
        }
    }

    fn beside_guests(&self, name: &str) -> String {
        text(self.path("guest").join(name))
    }

    /// What clients link. They get whichever `libEGL.so.1` the test puts on the library path.
    fn libegl(&self) -> String {
        self.library("recorder/libEGL.so.1", &["recorder.c"])
    }

    /// A folder with a libEGL in it.
    fn driver(&self, name: &str, inputs: &[&str]) -> String {
        self.library(&format!("{name}/libEGL.so.1"), inputs);
        text(self.path(name))
    }

    fn library(&self, name: &str, inputs: &[&str]) -> String {
        let (_, file) = name.rsplit_once('/').expect("it is in a folder");
        let soname = format!("-Wl,-soname,{file}");
        self.compile(name, &[&["-shared", &soname], inputs].concat())
    }
}

/// The client's sources, less the one that needs the window systems' headers.
fn client() -> Vec<String> {
    let files = fs::read_dir(root().join("shim-tests/native/client")).expect("it is in the clone");
    files
        .flatten()
        .map(|file| text(file.path()))
        .filter(|path| path.ends_with(".c") && !path.ends_with("windows.c"))
        .collect()
}
