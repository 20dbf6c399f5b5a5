//! Recognises software renderers by `GL_RENDERER`.

/// Whether a `GL_RENDERER` is that of a renderer on the CPU.
pub fn is_software_name(renderer: &str) -> bool {
    const NAMES: [&str; 6] = [
        "llvmpipe",
        "softpipe",
        "swiftshader",
        "swrast",
        "software rasterizer",
        "microsoft basic render",
    ];
    let renderer = renderer.to_ascii_lowercase();
    NAMES.iter().any(|name| renderer.contains(name))
}
