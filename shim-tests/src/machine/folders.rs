//! Parts of the file system that a fixture machine has to itself.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use super::Machine;
use crate::drivers::SYSTEM_LIBRARIES;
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

    /// Puts another file in the place of one of the system's.
    pub fn replace_file(&mut self, place: &str, file: &str) {
        self.mounts
            .extend(["--ro-bind", file, place].map(String::from));
    }

    /// Takes these from the system's libraries. The folder is moved, and links lead to what is left.
    pub fn hide_libraries(&mut self, names: &[&str]) {
        let moved = self.folder.path().join("libraries");
        fs::create_dir(&moved).expect("the fixture can be made");
        self.mounts
            .extend(["--ro-bind".into(), SYSTEM_LIBRARIES.into(), text(&moved)]);
        let links = self.own_folder(SYSTEM_LIBRARIES);
        for entry in fs::read_dir(SYSTEM_LIBRARIES)
            .expect("the system has it")
            .flatten()
        {
            let name = entry.file_name();
            if !names.iter().any(|hidden| name == *hidden) {
                symlink(moved.join(&name), links.join(&name)).expect("the folder is new");
            }
        }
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
