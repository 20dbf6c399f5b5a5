//! Configs and surfaces, on the displays where the shim supplies pbuffers.

use super::dispatch::Call;
use super::results::{deliver, required};
use crate::display::pbuffers;
use crate::egl::tokens::BAD_MATCH;
use crate::egl::*;

pub fn choose_config(
    call: &Call<'_, Boolean>,
    display: Display,
    wanted: List<'_, Int>,
    configs: *mut Config,
    room: Int,
    count: Out<'_, Int>,
) -> Result<Boolean> {
    if !pbuffers::are_supplied(display) {
        return call.forward();
    }
    deliver(
        &pbuffers::choose(call.driver, display, wanted.read()?)?,
        room.max(0),
        configs,
        required(count)?,
    )
}

pub fn config_attrib(
    call: &Call<'_, Boolean>,
    display: Display,
    config: Config,
    name: Token,
    value: Out<'_, Int>,
) -> Result<Boolean> {
    let result = call.forward()?;
    let suits = || {
        pbuffers::are_supplied(display) && pbuffers::suits(call.driver, display, config) == Ok(true)
    };
    if let Some(value) = value.filter(|_| result != FALSE && suits()) {
        value.set(pbuffers::config_attrib(name, value.get()));
    }
    Ok(result)
}

pub fn create(
    call: &Call<'_, Surface>,
    display: Display,
    config: Config,
    attribs: List<'_, Int>,
) -> Result<Surface> {
    if pbuffers::are_supplied(display) {
        pbuffers::create(call.driver, display, config, &attribs.read()?)
    } else {
        call.forward()
    }
}

pub fn destroy(call: &Call<'_, Boolean>, display: Display, surface: Surface) -> Result<Boolean> {
    let _window = pbuffers::take(display, surface);
    call.forward()
}

pub fn query(
    call: &Call<'_, Boolean>,
    display: Display,
    surface: Surface,
    name: Token,
    value: Out<'_, Int>,
) -> Result<Boolean> {
    let ours = pbuffers::get(display, surface).and_then(|pbuffer| pbuffer.query(name));
    let Some((ours, value)) = ours.zip(value) else {
        return call.forward();
    };
    value.set(ours);
    Ok(TRUE)
}

pub fn tex_image(
    call: &Call<'_, Boolean>,
    display: Display,
    surface: Surface,
    _: Token,
) -> Result<Boolean> {
    match pbuffers::get(display, surface) {
        Some(_) => Err(BAD_MATCH.because("the surface's texture format is EGL_NO_TEXTURE")),
        None => call.forward(),
    }
}
