//! Finds what a display lacks when `eglChooseConfig` or `eglCreateContext` fails, by asking again for less.

use common::egl::tokens::*;
use common::egl::{Attrib, Attribs, Config, Display, Token};

use super::{choose, context, has_config_for, name};

/// Says so if desktop OpenGL is wanted of a display that has only OpenGL ES.
pub fn missing_opengl(display: Display, wanted: &Attribs) -> Option<String> {
    let has = |bit| has_config_for(display, bit);
    let is_wanted = wanted.get(RENDERABLE_TYPE)? & OPENGL_BIT != 0;
    (is_wanted && !has(OPENGL_BIT) && has(OPENGL_ES2_BIT))
        .then(|| "has only OpenGL ES, and the program asked for desktop OpenGL".into())
}

/// The one attribute without which there would be a config.
pub fn missing_attribute(display: Display, wanted: &Attribs) -> Option<String> {
    let mut given: Vec<(Token, Attrib)> = wanted.iter().collect();
    if wanted.get(SURFACE_TYPE).is_none() {
        given.push((SURFACE_TYPE, WINDOW_BIT));
    }
    let (name, value) = given.into_iter().find(|&(name, _)| {
        let any = if name.bit_names().is_empty() {
            DONT_CARE
        } else {
            0
        };
        matches!(
            choose(display, &wanted.clone().without(name).with(name, any)),
            Ok(Some(_))
        )
    })?;
    let bits = name
        .bit_names()
        .iter()
        .enumerate()
        .filter(|(bit, _)| value & 1 << bit != 0);
    let bits: Vec<String> = bits.map(|(_, name)| format!("EGL_{name}_BIT")).collect();
    let value = if bits.is_empty() {
        value.to_string()
    } else {
        bits.join("|")
    };
    let origin = if wanted.get(name).is_none() {
        ", which is the default"
    } else {
        ""
    };
    Some(format!("has configs, but none with {name}={value}{origin}"))
}

/// The highest version below the one that was refused for which there is a context.
pub fn missing_version(
    display: Display,
    config: Config,
    api: Token,
    wanted: &Attribs,
) -> Option<String> {
    let asked = (
        wanted.get(CONTEXT_MAJOR_VERSION)?,
        wanted.get(CONTEXT_MINOR_VERSION).unwrap_or(0),
    );
    let rest = wanted
        .clone()
        .without(CONTEXT_MAJOR_VERSION)
        .without(CONTEXT_MINOR_VERSION);
    let last_minors: &[Attrib] = if api == OPENGL_API {
        &[5, 1, 3, 6]
    } else {
        &[1, 0, 2]
    };
    let versions = (1..)
        .zip(last_minors)
        .flat_map(|(major, &last)| (0..=last).map(move |minor| (major, minor)));
    let lower: Vec<_> = versions.filter(|version| *version < asked).collect();
    let (major, minor) = lower.into_iter().rfind(|&(major, minor)| {
        let mut list = rest.clone().with(CONTEXT_MAJOR_VERSION, major);
        if minor > 0 {
            list = list.with(CONTEXT_MINOR_VERSION, minor);
        }
        // There were no profiles before OpenGL 3.2.
        if (major, minor) < (3, 2) {
            list = list
                .without(CONTEXT_OPENGL_PROFILE_MASK)
                .without(CONTEXT_OPENGL_FORWARD_COMPATIBLE);
            list = list.without(CONTEXT_FLAGS_KHR);
        }
        context(display, config, &list).is_ok()
    })?;
    let api = name(api);
    Some(format!(
        "has {api} {major}.{minor}, and the program asked for {api} {}.{}",
        asked.0, asked.1
    ))
}
