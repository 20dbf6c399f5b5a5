//! The reader of vendor files, held against the real libglvnd.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;

use shim_tests::{Driver, Run, native, scratch, systems, text};

use super::nvidia::{GEFORCE, one_gpu};

const MESA: &str = "/usr/lib/x86_64-linux-gnu/libEGL_mesa.so.0";
const GOOD: &str = r#"{"file_format_version":"1.0.0","ICD":{"library_path":"libEGL_mesa.so.0"}}"#;

/// Each replaces a part of `GOOD`. `$` stands for the folder above the file's, and `¤` for the byte 0xff.
fn variants() -> Vec<String> {
    let mut texts = Vec::new();
    let mut replace = |part: &str, others: &[&str]| {
        texts.extend(others.iter().map(|it| GOOD.replacen(part, it, 1)));
    };
    replace(
        "{",
        &[
            "{",
            "\u{feff}{",
            "\x01\t{",
            "\u{a0}{",
            "[{",
            "// a\n{",
            "{,",
            "{\0",
        ],
    );
    replace("}}", &["}} and more", "}}}", "},}", "}", "}}\0x"]);
    replace(
        "1.0.0",
        &[
            "1", "1.0 ", " 1.0", "01.00", "+1", "1.-1", "1.x", "1,1", "1.1", "1. 1", "2", "10",
            "v1", "",
        ],
    );
    replace("\"1.0.0\"", &["1.0", "null"]);
    for value in [
        "true",
        "True",
        "nul",
        "nullx",
        "1.3.242",
        "-1.5e+3",
        "01",
        "1.",
        "-.5",
        ".5",
        "+1",
        "-",
        "1e",
        "0x1",
        "NaN",
        "[]",
        "[1,]",
        "[,]",
        "[[{}],{\"a\":[]}]",
        "'a'",
        "\"a\nb\"",
        "\"¤\"",
        r#""\x""#,
        r#""\u12""#,
        r#""\uzzzz""#,
        r#""\ud83d""#,
        r#""\ude00""#,
        r#""\ud83d\u0041""#,
        r#""\\""#,
    ] {
        replace("\"ICD\"", &[&format!("\"x\":{value},\"ICD\"")]);
    }
    replace(
        "\"ICD\"",
        &[
            "\"icd\"",
            r#""\u0049CD""#,
            "\"ICD\":1,\"ICD\"",
            "\"ICD\":{},\"icd\"",
            "\"ICD \"",
        ],
    );
    replace(
        "\"library_path\"",
        &[
            "\"LIBRARY_PATH\"",
            "\"library_path\":\"gone\",\"library_path\"",
        ],
    );
    replace(
        "\"ICD\":{\"library_path\"",
        &["\"ICD.library_path\":\"libEGL_mesa.so.0\",\"x\":{\"y\""],
    );
    replace(
        "libEGL_mesa.so.0",
        &[
            r"$/\u00e9/mesa",
            r"$\/\ud83d\ude00\/mesa",
            "$/é/mesa",
            "$/¤/mesa",
            r"$/a\tb/mesa",
            "../é/mesa",
            "é/mesa",
            "./libEGL_mesa.so.0",
            r"libEGL_mesa.so.0\u0000x",
            " libEGL_mesa.so.0",
            "",
            "libm.so.6",
        ],
    );
    texts
}

#[test]
fn doctor_calls_a_file_broken_exactly_where_libglvnd_passes_it_over() {
    let home = scratch();
    for name in ["é".as_bytes(), "😀".as_bytes(), b"a\tb", b"\xff"] {
        let folder = home.path().join(OsStr::from_bytes(name));
        fs::create_dir(&folder).unwrap();
        symlink(MESA, folder.join("mesa")).unwrap();
    }
    let folder = home.path().join("vendors");
    fs::create_dir(&folder).unwrap();
    let (variants, mut files) = (variants(), Vec::new());
    for (number, variant) in variants.iter().enumerate() {
        let json = variant.replace('$', &text(home.path()));
        let parts = Vec::from_iter(json.split('¤').map(str::as_bytes));
        files.push(text(folder.join(format!("{number:03}.json"))));
        fs::write(&files[number], parts.join(&0xff)).unwrap();
    }

    let doctor = Run::command(&["doctor", "--json"]).env("__EGL_VENDOR_LIBRARY_DIRS", &folder);
    let diagnosis = doctor.ok().json();
    let cause = diagnosis["problems"][0]["cause"].as_str().unwrap();
    let mut skipped = 0;
    for (file, variant) in files.iter().zip(variants) {
        let alone = Run::case("client_string").without_shim();
        let alone = alone.env("__EGL_VENDOR_LIBRARY_FILENAMES", file);
        let is_skipped = !alone.field("names").contains("EGL_MESA");
        assert_eq!(cause.contains(file), is_skipped, "{variant:?}");
        skipped += usize::from(is_skipped);
    }
    assert!((20..files.len() - 20).contains(&skipped), "{skipped}");
}

#[test]
fn a_selector_loads_nvidia_exactly_where_libglvnd_does_not() {
    let named = GOOD.replace("mesa", "nvidia");
    let relative = format!("../../../..{}", native("nvidia/libEGL_nvidia.so.0"));
    for (json, is_unregistered) in [
        (format!("\u{feff}{named}"), true),
        (named.replace("_nv", r"\u005fnv"), false),
        (named.replace("1.0.0", "1.0 "), false),
        (named.replace("libEGL_nvidia.so.0", &relative), false),
        (named.replace("libEGL", "./libEGL"), true),
    ] {
        let machine = systems::bare().file("/usr/share/glvnd/egl_vendor.d/10_nvidia.json", &json);
        let driver = Driver::nvidia_vendor(one_gpu());
        let list = Run::command(&["list", "--json", "--device=nvidia"]).with(&driver);
        let device = &list.on(&machine).ok().json()["devices"][0];
        assert_eq!(device["renderer"], GEFORCE, "{json}");
        assert_eq!(device["unregistered"], is_unregistered, "{json}");
    }
}
