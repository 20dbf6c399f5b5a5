//! libglvnd's vendor files (the ICD JSON files in `egl_vendor.d`), read as its `libeglvendor.c` reads them.

mod json;

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use json::Value;

pub const FILES_VARIABLE: &str = "__EGL_VENDOR_LIBRARY_FILENAMES";
pub const FOLDERS_VARIABLE: &str = "__EGL_VENDOR_LIBRARY_DIRS";
pub const NVIDIA: &str = "libEGL_nvidia.so.0";
pub const MESA: &str = "libEGL_mesa.so.0";
const USUAL_FOLDERS: &str = "/etc/glvnd/egl_vendor.d:/usr/share/glvnd/egl_vendor.d";

/// This libglvnd's default for `__EGL_VENDOR_LIBRARY_DIRS`. It is compiled in, so this searches the file's strings.
pub fn default_folders(libegl: &Path) -> String {
    let bytes = fs::read(libegl).unwrap_or_default();
    let strings = bytes.split(|&byte| byte == 0);
    let mut strings = strings.filter_map(|it| str::from_utf8(it).ok());
    let folders = strings.find(|text| text.starts_with('/') && text.contains("egl_vendor.d"));
    folders.unwrap_or(USUAL_FOLDERS).into()
}

/// The vendor files in a list of folders, in libglvnd's order.
pub fn files_in(folders: impl AsRef<OsStr>) -> Vec<PathBuf> {
    let is_read = |entry: &fs::DirEntry| {
        let kind = entry.file_type();
        entry.file_name().as_bytes().ends_with(b".json")
            && kind.is_ok_and(|it| it.is_file() || it.is_symlink())
    };
    let mut files = Vec::new();
    for entries in std::env::split_paths(&folders).flat_map(fs::read_dir) {
        let start = files.len();
        files.extend(entries.flatten().filter(is_read).map(|it| it.path()));
        files[start..].sort_unstable();
    }
    files
}

/// The text of a vendor file that names this library.
pub fn file_naming(library: &str) -> String {
    format!(r#"{{"file_format_version":"1.0.0","ICD":{{"library_path":"{library}"}}}}"#)
}

/// What libglvnd gives to `dlopen` for a vendor file, or why it passes the file over.
pub fn library(file: &Path) -> Result<PathBuf, String> {
    let library = library_in(&fs::read(file).map_err(|error| error.to_string())?)?;
    if !is_path(&library) {
        return Ok(library);
    }
    // Since libglvnd 1.3.4, a relative `library_path` starts from the vendor file's folder, with symlinks resolved.
    let real_file = file.canonicalize().map_err(|error| error.to_string())?;
    Ok(real_file.with_file_name(library))
}

/// Whether `library_path` is a path that does not exist. One with `$LIB` or the like passes: only ld.so can expand it.
pub fn is_dangling(library: &Path) -> bool {
    is_path(library) && !library.as_os_str().as_bytes().contains(&b'$') && !library.exists()
}

fn is_path(library: &Path) -> bool {
    library.as_os_str().as_bytes().contains(&b'/')
}

fn library_in(text: &[u8]) -> Result<PathBuf, &'static str> {
    if text.starts_with("\u{feff}".as_bytes()) {
        return Err("it starts with a byte-order mark");
    }
    let root = Value::parse(text).ok_or("it is not JSON")?;
    let version = root.member("file_format_version").and_then(Value::string);
    if !version.is_some_and(is_known_version) {
        return Err("its file_format_version is not 1.0");
    }
    let library = root
        .member("ICD")
        .and_then(|icd| icd.member("library_path")?.string());
    Ok(OsStr::from_bytes(library.ok_or("it has no ICD.library_path")?).into())
}

/// libglvnd reads `file_format_version` with `sscanf("%d.%d")`, which ignores whatever follows the part that matches.
fn is_known_version(version: &[u8]) -> bool {
    fn number(text: &str) -> Option<(i64, &str)> {
        let text = text.trim_ascii_start();
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let rest = unsigned.trim_start_matches(|it: char| it.is_ascii_digit());
        Some((text.strip_suffix(rest)?.parse().ok()?, rest))
    }
    let version = String::from_utf8_lossy(version);
    let Some((1, rest)) = number(&version) else {
        return false;
    };
    let minor = rest.strip_prefix('.').and_then(number);
    minor.is_none_or(|(minor, _)| minor <= 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `shim-tests/tests/shim/doctor/vendor_files.rs` checks many more cases against the real libglvnd.
    #[test]
    fn a_file_gives_its_library_or_the_reason() {
        let with_icd =
            |icd: &str| format!(r#"{{ "file_format_version" : "1.0.0", "ICD" : {icd} }}"#);
        let cases = [
            (file_naming(MESA), Ok(MESA)),
            (
                with_icd(r#"{"library_path": "\/a b\/\u00e9\ud83d\ude00.so"}"#),
                Ok("/a b/é😀.so"),
            ),
            (
                with_icd(r#"{"x": [1.5, {}, true], "library_path": "c"}"#),
                Ok("c"),
            ),
            (with_icd(r#"{"library_path": "c",}"#), Err("it is not JSON")),
            (with_icd("{library_path: c}"), Err("it is not JSON")),
            (
                with_icd(r#"{"library_path": 1}"#),
                Err("it has no ICD.library_path"),
            ),
            (
                file_naming(MESA).replace("1.0.0", "1.1.0"),
                Err("its file_format_version is not 1.0"),
            ),
            (
                format!("\u{feff}{}", file_naming(MESA)),
                Err("it starts with a byte-order mark"),
            ),
            ("{}".into(), Err("its file_format_version is not 1.0")),
            (String::new(), Err("it is not JSON")),
            ("[".repeat(1 << 20), Err("it is not JSON")),
        ];
        for (json, expected) in cases {
            assert_eq!(
                library_in(json.as_bytes()),
                expected.map(PathBuf::from),
                "{json:.200}"
            );
        }
    }

    #[test]
    fn a_file_that_is_cut_short_is_refused() {
        let json = file_naming(r"\ud83d\ude00");
        for length in 0..json.len() {
            assert!(library_in(&json.as_bytes()[..length]).is_err(), "{length}");
        }
    }
}
