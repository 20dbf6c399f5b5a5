//! What a call was about, as the fields that `report` and doctor read.

use std::fmt::{self, Formatter};

use common::egl::Function::*;
use common::egl::tokens::{PLATFORM_GBM_KHR, SUCCESS};
use common::egl::{Attrib, Display, Function, Native};

use super::{Argument, Outcome, Show, Surroundings, Wrapper, value};
use crate::driver::native;
use crate::trace::events::{self, Subject, Wanted};
use crate::trace::process;

/// The first argument that has what `ask` asks for.
fn find<T>(arguments: &[Argument<'_>], ask: impl Fn(&dyn Show) -> Option<T>) -> Option<T> {
    arguments.iter().find_map(|argument| ask(argument.1))
}

fn output(arguments: &[Argument<'_>], outcome: &Outcome<'_>) -> Option<Attrib> {
    match outcome.error {
        SUCCESS => find(arguments, |it| it.output()),
        _ => None,
    }
}

struct Value(Surroundings, Attrib);

impl fmt::Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        value(f, self.0, self.1)
    }
}

pub fn of(
    mut around: Surroundings,
    function: Function,
    arguments: &[Argument<'_>],
    outcome: &Outcome<'_>,
) -> Subject {
    let mut subject = Subject {
        device: find(arguments, |it| it.device(around.wrapper)).map(|device| device.label()),
        display: find(arguments, |it| it.display()),
        attribute: find(arguments, |it| it.token()).filter(|_| function.is_device_query()),
        value: outcome.result.text(),
        count: None,
    };
    match (subject.attribute, output(arguments, outcome)) {
        (None, count) => subject.count = count.map(|count| count as u64),
        // `eglQueryDeviceBinaryEXT`'s `Out` argument is a size, and not the attribute's value.
        (Some(attribute), Some(answer)) if function != eglQueryDeviceBinaryEXT => {
            around.attribute = attribute;
            subject.value = Some(Value(around, answer).to_string());
        }
        _ => {}
    }
    subject
}

/// Whether the call gets a `wanted` event, which records what the program needs of a driver.
pub fn has_wanted_event(function: Function) -> bool {
    matches!(
        function,
        eglGetDisplay
            | eglGetPlatformDisplay
            | eglGetPlatformDisplayEXT
            | eglChooseConfig
            | eglCreateContext
            | eglCreateWindowSurface
            | eglCreatePlatformWindowSurface
            | eglCreatePlatformWindowSurfaceEXT
    )
}

#[cold]
pub fn note_wanted(
    wrapper: &Wrapper,
    function: Function,
    arguments: &[Argument<'_>],
    outcome: &Outcome<'_>,
) {
    let (driver, mut wanted) = (wrapper.driver, Wanted::default());
    match function {
        eglGetDisplay | eglGetPlatformDisplay | eglGetPlatformDisplayEXT => {
            process::record_at_first_use();
            let native = find(arguments, |it| it.native()).unwrap_or_default();
            wanted.has_own_native =
                native != Native::NONE && find(arguments, |it| it.device(wrapper)).is_none();
            wanted.platform = find(arguments, |it| it.token());
            wanted.display = outcome.result.display().filter(|it| *it != Display::NONE);
            if wanted.has_own_native {
                wanted.platform = wanted.platform.or_else(|| native::platform(native));
                if wanted.platform == Some(PLATFORM_GBM_KHR) {
                    wanted.gbm_node = driver.gbm_node(native);
                }
            }
        }
        eglChooseConfig => wanted.configs = output(arguments, outcome).map(|count| count as u64),
        // SAFETY: it takes no arguments.
        eglCreateContext => wanted.client_api = unsafe { driver.eglQueryAPI() },
        _ => {}
    }
    wanted.display = wanted.display.or(find(arguments, |it| it.display()));
    wanted.attribs = find(arguments, |it| it.attribs()).unwrap_or_default();
    events::wanted(function, &wanted);
}
