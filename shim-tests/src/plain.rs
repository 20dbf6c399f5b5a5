//! What plain `cargo test` runs: the library and the command as cargo has just built them, and the client and the
//! double from the C compiler. There is no sandbox, so a program sees this machine's own GPUs.

mod recipes;

use std::env;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::sync::{Mutex, OnceLock, PoisonError};

use crate::{root, text};

static CHOSEN: OnceLock<PlainBuild> = OnceLock::new();
/// The files that this process has made.
static MADE: Mutex<Vec<String>> = Mutex::new(Vec::new());

pub struct PlainBuild {
    pub library: String,
    pub command: &'static str,
    /// Where to put what is made.
    pub folder: &'static str,
}

impl PlainBuild {
    /// Every run of this process then uses it, and none can use a test bed.
    pub fn choose(self) {
        CHOSEN.get_or_init(|| self);
    }

    pub(crate) fn chosen() -> Option<&'static Self> {
        CHOSEN.get()
    }

    pub(crate) fn shim(&self) -> String {
        self.link(&self.library, "libegl_device_shim.so")
    }

    /// The command takes the library that lies beside it, and cargo's folder may hold an old one.
    pub(crate) fn egl_shim(&self) -> String {
        self.shim();
        self.link(self.command, "egl-shim")
    }

    fn compile(&self, name: &str, arguments: &[&str]) -> String {
        self.make(name, |draft| compile(&c_compiler(), arguments, draft))
    }

    fn link(&self, original: &str, name: &str) -> String {
        self.make(name, |draft| {
            if fs::hard_link(original, draft).is_err() {
                crate::copy(original, &text(draft));
            }
        })
    }

    /// Makes a file once in each process. It appears whole, since another process may be using the last one.
    fn make(&self, name: &str, write: impl FnOnce(&Path)) -> String {
        let path = self.path(name);
        // After a failure each test tries again, and so shows the compiler's own messages.
        let mut made = MADE.lock().unwrap_or_else(PoisonError::into_inner);
        if !made.iter().any(|it| it == name) {
            let draft = self.path(&format!("{name}.{}", process::id()));
            fs::create_dir_all(path.parent().expect("it is in a folder"))
                .expect("cargo's folder is ours");
            write(&draft);
            fs::rename(&draft, &path).expect("cargo's folder is ours");
            // Renaming one link to a file over another leaves both.
            let _ = fs::remove_file(draft);
            made.push(name.into());
        }
        text(path)
    }

    fn path(&self, name: &str) -> PathBuf {
        Path::new(self.folder).join(name)
    }
}

/// The words of `$CC`, or `cc`.
pub fn c_compiler() -> Vec<String> {
    let compiler = env::var("CC").ok().filter(|it| !it.trim().is_empty());
    let words = compiler.as_deref().unwrap_or("cc").split_whitespace();
    words.map(String::from).collect()
}

/// Compiles and links. The paths of sources are from `shim-tests/native`.
pub(crate) fn compile(compiler: &[String], arguments: &[impl AsRef<OsStr>], product: &Path) {
    let output = Command::new(&compiler[0])
        .args(&compiler[1..])
        .args(["-std=gnu11", "-D_GNU_SOURCE", "-fPIC", "-Wl,--no-as-needed"])
        .args(arguments)
        .args(["-ldl", "-pthread", "-o"])
        .arg(product)
        .current_dir(root().join("shim-tests/native"))
        .output()
        .unwrap_or_else(|error| panic!("cannot run the C compiler {compiler:?}: {error}"));
    let messages = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success(),
        "cannot build {product:?}:\n{messages}"
    );
}
