//! Configs and surfaces, on the displays where the shim supplies pbuffers.

use super::dispatch::Call;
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
    pbuffers::config_request(wanted.read()?).pass(|list| {
        // SAFETY: these are the program's arguments, with another valid list.
        call.forward_as(|vendor| unsafe { vendor.eglChooseConfig(display, list, configs, room, count) })
    })
}

pub fn config_attrib(
    call: &Call<'_, Boolean>,
    display: Display,
    _: Config,
    name: Token,
    value: Out<'_, Int>,
) -> Result<Boolean> {
    let result = call.forward()?;
    if let Some(value) = value.filter(|_| result != FALSE && pbuffers::are_supplied(display)) {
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
        pbuffers::create(call.vendor, display, config, &attribs.read()?)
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
    let Some((ours, value)) = ours.zip(value) else { return call.forward() };
    value.set(ours);
    Ok(TRUE)
}

pub fn tex_image(call: &Call<'_, Boolean>, display: Display, surface: Surface, _: Token) -> Result<Boolean> {
    match pbuffers::get(display, surface) {
        Some(_) => Err(BAD_MATCH.because("the surface's texture format is EGL_NO_TEXTURE")),
        None => call.forward(),
    }
}
