//! Contexts and frames, which the shim watches for the trace and for the pbuffers that it supplies.

use super::dispatch::Call;
use super::statistics;
use crate::display::{locate, pbuffers};
use crate::driver::is_software_name;
use crate::egl::tokens::BAD_SURFACE;
use crate::egl::*;
use crate::trace::{self, events};

pub fn create(
    call: &Call<'_, Context>,
    display: Display,
    _: Config,
    _: Context,
    _: List<'_, Int>,
) -> Result<Context> {
    let context = call.forward()?;
    if context != Context::NONE && trace::is_on() {
        let device = locate::device_of(call.driver, display);
        events::context(context, display, &device.label());
        statistics::count(device, |usage| usage.contexts += 1);
        statistics::expect_renderer(display, context);
    }
    Ok(context)
}

pub fn destroy(call: &Call<'_, Boolean>, display: Display, context: Context) -> Result<Boolean> {
    statistics::take_expected(display, context);
    call.forward()
}

pub fn make_current(
    call: &Call<'_, Boolean>,
    display: Display,
    draw: Surface,
    read: Surface,
    context: Context,
) -> Result<Boolean> {
    let bound = [draw, read].map(|surface| pbuffers::get(display, surface));
    let result = call.forward()?;
    if result == FALSE {
        return Ok(result);
    }
    pbuffers::note_current(bound);
    // Only a current context will name its renderer.
    if let Some(renderer) = statistics::take_expected(display, context)
        .then(|| call.driver.current_renderer())
        .flatten()
    {
        let device = locate::device_of(call.driver, display);
        device.note_renderer(&renderer);
        events::renderer(
            context,
            &device.label(),
            &renderer,
            is_software_name(&renderer),
        );
    }
    Ok(result)
}

pub fn release_thread(call: &Call<'_, Boolean>) -> Result<Boolean> {
    let result = call.forward()?;
    pbuffers::note_current([None, None]);
    Ok(result)
}

pub fn swap(call: &Call<'_, Boolean>, display: Display, surface: Surface) -> Result<Boolean> {
    let result = match pbuffers::get(display, surface) {
        None => call.forward()?,
        // Swapping a pbuffer has no effect, and swapping its window would lose the pixels.
        Some(_) if call.driver.current_draw_surface() == Some(surface) => TRUE,
        Some(_) => return Err(BAD_SURFACE.because("the surface is not current")),
    };
    if result != FALSE && trace::is_on() {
        statistics::count(locate::device_of(call.driver, display), |usage| {
            usage.frames += 1
        });
    }
    Ok(result)
}

pub fn swap_with_damage(
    call: &Call<'_, Boolean>,
    display: Display,
    surface: Surface,
    _: *mut Int,
    _: Int,
) -> Result<Boolean> {
    swap(call, display, surface)
}
