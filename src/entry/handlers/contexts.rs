//! Contexts and frames, which the shim watches for the trace, for a selector, and for the pbuffers
//! that it supplies.

use common::egl::tokens::BAD_SURFACE;
use common::egl::*;

use super::debug;
use crate::device::{Device, Standing};
use crate::entry::call::Call;
use crate::entry::other_apis;
use crate::entry::wrapper::Wrapper;
use crate::os::settings::is_selecting;
use crate::trace::{self, events};

/// The display's device, if there is a trace to name it in.
fn traced_device(wrapper: &Wrapper, display: Display) -> Option<&'static Device> {
    if trace::is_on() {
        wrapper.displays.device_of(display).ok()
    } else {
        None
    }
}

pub fn create(
    call: &Call<'_, Context>,
    display: Display,
    _: Config,
    _: Context,
    _: List<'_, Int>,
) -> Result<Context> {
    let (wrapper, context) = (call.wrapper, call.forward()?);
    if context == Context::NONE {
        return Ok(context);
    }
    other_apis::note_egl();
    if trace::is_on() || is_selecting() {
        wrapper.new_contexts.insert((display, context), ());
    }
    // A forked worker may go on with its parent's display, and never ask for one.
    wrapper.devices.keep_earlier_choice();
    if let Some(device) = traced_device(wrapper, display) {
        trace::process::record_at_first_use();
        events::context(context, display, &device.label());
        wrapper.statistics.count_context(device);
    }
    Ok(context)
}

pub fn destroy(call: &Call<'_, Boolean>, display: Display, context: Context) -> Result<Boolean> {
    call.wrapper.new_contexts.remove((display, context));
    let result = call.forward()?;
    if result != FALSE
        && let Some(device) = traced_device(call.wrapper, display)
    {
        events::destroyed(context, display, &device.label());
    }
    Ok(result)
}

pub fn make_current(
    call: &Call<'_, Boolean>,
    display: Display,
    draw: Surface,
    read: Surface,
    context: Context,
) -> Result<Boolean> {
    let (wrapper, pbuffers) = (call.wrapper, &call.wrapper.displays.pbuffers);
    let bound = [draw, read].map(|surface| pbuffers.get(display, surface));
    let result = call.forward()?;
    if result == FALSE {
        return Ok(result);
    }
    pbuffers.note_current(bound);
    // `glGetString(GL_RENDERER)` needs a current context.
    if wrapper.new_contexts.remove((display, context)).is_some() {
        note_first_use(
            wrapper,
            display,
            context,
            call.driver.current_renderer().as_deref(),
        );
    }
    Ok(result)
}

fn note_first_use(wrapper: &Wrapper, display: Display, context: Context, renderer: Option<&str>) {
    let traced = traced_device(wrapper, display);
    if let Some(renderer) = renderer
        && let Some(device) = traced.or(wrapper.displays.record(display).device())
    {
        device.note_renderer(renderer);
    }
    if let Some(device) = traced {
        let devices = wrapper.devices.so_far().unwrap_or_default();
        let job = devices.job_now();
        let fit = events::Fit {
            variables: job.variables(),
            standing: job.standing(device).map(Standing::word),
            expected: renderer.and_then(|it| wrapper.devices.is_expected(device, it)),
        };
        events::renderer(context, &device.label(), renderer, &fit, &devices.machine);
    }
    if let Some(renderer) = renderer.filter(|it| is_software_name(it)) {
        wrapper.displays.explain_software(display, renderer);
    }
}

pub fn release_thread(call: &Call<'_, Boolean>) -> Result<Boolean> {
    let result = call.forward()?;
    call.wrapper.displays.pbuffers.note_current([None, None]);
    debug::forget_thread_label(call.wrapper);
    Ok(result)
}

pub fn swap(call: &Call<'_, Boolean>, display: Display, surface: Surface) -> Result<Boolean> {
    let result = match call.wrapper.displays.pbuffers.get(display, surface) {
        None => call.forward()?,
        // `eglSwapBuffers` has no effect on a pbuffer, and to swap the GBM surface behind ours would lose the pixels.
        Some(_) if call.driver.current_draw_surface() == Some(surface) => TRUE,
        Some(_) => return Err(BAD_SURFACE.because("the surface is not current")),
    };
    if result != FALSE
        && let Some(device) = traced_device(call.wrapper, display)
    {
        call.wrapper.statistics.count_frame(device);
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
