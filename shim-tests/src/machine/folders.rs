//! Parts of the file system that a fixture machine has to itself.

use std::fs;
use std::path::{Path, PathBuf};

use super::Machine;
use crate::text;

impl Machine {
    /// Puts an empty folder over one of the system's, and returns where to fill it.
    pub fn own_folder(&mut self, place: &str) -> PathBuf {
        let folder = self.folder.path().join("own").join(&place[1..]);
        if !folder.exists() {
            fs::create_dir_all(&folder).expect("the fixture can be made");
            self.mounts
                .extend(["--bind".into(), text(&folder), place.into()]);
        }
        folder
    }

    /// Hides the files that tell of a container, in case the tests run in one.
    pub fn outside_a_container(mut self) -> Self {
        for mark in ["/.dockerenv", "/run/.containerenv"] {
            if Path::new(mark).exists() {
                self.mounts
                    .extend(["--ro-bind", "/dev/null", mark].map(String::from));
            }
        }
        self
    }
}
