//! Calls as the trace shows them: tokens by name, and devices by label.

mod subject;

use std::fmt::{self, Formatter, Write};
use std::time::Duration;

use common::egl::attribs::Element;
use common::egl::tokens::*;
use common::egl::*;

use super::wrapper::Wrapper;
use crate::device::Device;
use crate::trace::events;

/// A parameter's name and its value.
pub type Argument<'a> = (&'static str, &'a dyn Show);

/// What the rest of the call says about an argument.
#[derive(Clone, Copy)]
pub struct Surroundings {
    wrapper: &'static Wrapper,
    /// Whether the call succeeded, and so has filled in its results.
    is_filled: bool,
    /// The attribute that the call is about.
    attribute: Token,
}

pub trait Show {
    fn show(&self, f: &mut Formatter<'_>, around: Surroundings) -> fmt::Result;

    fn token(&self) -> Option<Token> {
        None
    }

    fn display(&self) -> Option<Display> {
        None
    }

    fn native(&self) -> Option<Native> {
        None
    }

    fn attribs(&self) -> Option<Attribs> {
        None
    }

    fn text(&self) -> Option<String> {
        None
    }

    /// What the call has returned through this pointer. Only a call that succeeded may be asked.
    fn output(&self) -> Option<Attrib> {
        None
    }

    fn device(&self, wrapper: &Wrapper) -> Option<&'static Device> {
        wrapper.displays.record(self.display()?).device()
    }
}

macro_rules! shown_as_they_are {
    ($($type:ty),*) => {$(
        impl Show for $type {
            fn show(&self, f: &mut Formatter<'_>, _: Surroundings) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    )*};
}
shown_as_they_are!(Config, Context, Image, Pointer, Surface, Sync, Time);

impl Show for Display {
    fn show(&self, f: &mut Formatter<'_>, _: Surroundings) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }

    fn display(&self) -> Option<Display> {
        Some(*self)
    }
}

impl Show for Token {
    fn show(&self, f: &mut Formatter<'_>, _: Surroundings) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }

    fn token(&self) -> Option<Token> {
        Some(*self)
    }
}

impl Show for Boolean {
    fn show(&self, f: &mut Formatter<'_>, _: Surroundings) -> fmt::Result {
        f.write_str(if *self == FALSE {
            "EGL_FALSE"
        } else {
            "EGL_TRUE"
        })
    }
}

macro_rules! shown_as_devices {
    ($($type:ty),*) => {$(
        impl Show for $type {
            fn show(&self, f: &mut Formatter<'_>, around: Surroundings) -> fmt::Result {
                match self.device(around.wrapper) {
                    Some(device) => write!(f, "{}", device.label()),
                    None => fmt::Display::fmt(self, f),
                }
            }

            fn native(&self) -> Option<Native> {
                Some(Native(self.0))
            }

            fn device(&self, wrapper: &Wrapper) -> Option<&'static Device> {
                wrapper.devices.find(DeviceHandle(self.0))
            }
        }
    )*};
}
shown_as_devices!(DeviceHandle, Native);

impl Show for Text<'_> {
    fn text(&self) -> Option<String> {
        self.to_lossy()
    }

    fn show(&self, f: &mut Formatter<'_>, _: Surroundings) -> fmt::Result {
        match self.get() {
            Some(text) => write!(f, "{:?}", text.to_string_lossy()),
            None => f.write_str("NULL"),
        }
    }
}

impl<T> Show for *mut T {
    fn show(&self, f: &mut Formatter<'_>, around: Surroundings) -> fmt::Result {
        Pointer(*self as usize).show(f, around)
    }
}

impl Show for Option<DebugCallback> {
    fn show(&self, f: &mut Formatter<'_>, around: Surroundings) -> fmt::Result {
        Pointer(self.map_or(0, |callback| callback as usize)).show(f, around)
    }
}

impl Show for Int {
    fn show(&self, f: &mut Formatter<'_>, around: Surroundings) -> fmt::Result {
        value(f, around, self.widen())
    }
}

impl<T: Element> Show for Out<'_, T> {
    fn output(&self) -> Option<Attrib> {
        self.map(|out| out.get().widen())
    }

    fn show(&self, f: &mut Formatter<'_>, around: Surroundings) -> fmt::Result {
        match self {
            None => f.write_str("NULL"),
            Some(_) if !around.is_filled => f.write_str("[]"),
            Some(out) => {
                f.write_char('[')?;
                value(f, around, out.get().widen())?;
                f.write_char(']')
            }
        }
    }
}

impl<T: Element> Show for List<'_, T> {
    fn attribs(&self) -> Option<Attribs> {
        self.read().ok()
    }

    fn show(&self, f: &mut Formatter<'_>, around: Surroundings) -> fmt::Result {
        let Ok(attribs) = self.read() else {
            return f.write_str("{too long}");
        };
        if !attribs.is_spelled_out {
            return f.write_str("NULL");
        }
        f.write_char('{')?;
        for (index, (name, given)) in attribs.iter().enumerate() {
            write!(f, "{}{name}=", if index == 0 { "" } else { ", " })?;
            value(
                f,
                Surroundings {
                    attribute: name,
                    ..around
                },
                given,
            )?;
        }
        f.write_char('}')
    }
}

/// The value of an attribute, in the form that the attribute gives it.
fn value(f: &mut Formatter<'_>, around: Surroundings, value: Attrib) -> fmt::Result {
    let Surroundings {
        wrapper, attribute, ..
    } = around;
    let is_number = matches!(
        attribute,
        NONE | WIDTH | HEIGHT | MAX_PBUFFER_WIDTH | MAX_PBUFFER_HEIGHT
    );
    let name = Int::try_from(value)
        .ok()
        .filter(|_| !is_number)
        .and_then(|value| Token(value).name());
    match (attribute, value, name) {
        (DEVICE_EXT, ..) => match wrapper
            .devices
            .so_far()
            .and_then(|devices| devices.named(value))
        {
            Some(device) => write!(f, "{}", device.label()),
            None => write!(f, "{}", DeviceHandle(value as usize)),
        },
        (DEVICE_HASH_MESA, ..) => write!(f, "{value:#010x}"),
        (_, 1.., _) if !attribute.bit_names().is_empty() => mask(f, attribute.bit_names(), value),
        (_, _, Some(name)) => f.write_str(name),
        _ => write!(f, "{value}"),
    }
}

fn mask(f: &mut Formatter<'_>, names: &[&str], mut rest: Attrib) -> fmt::Result {
    for (bit, name) in names
        .iter()
        .enumerate()
        .filter(|(_, name)| !name.is_empty())
    {
        if rest & (1 << bit) != 0 {
            rest &= !(1 << bit);
            write!(f, "EGL_{name}_BIT{}", if rest == 0 { "" } else { "|" })?;
        }
    }
    if rest == 0 {
        Ok(())
    } else {
        write!(f, "{rest:#x}")
    }
}

struct Arguments<'a>(&'a [Argument<'a>], Surroundings);

impl fmt::Display for Arguments<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(arguments, mut around) = *self;
        for (index, (name, argument)) in arguments.iter().enumerate() {
            for part in [if index == 0 { "" } else { ", " }, name, "="] {
                f.write_str(part)?;
            }
            argument.show(f, around)?;
            around.attribute = argument.token().unwrap_or(NONE);
        }
        Ok(())
    }
}

struct Returned<'a>(&'a dyn Show, Surroundings);

impl fmt::Display for Returned<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.show(f, self.1)
    }
}

/// How a call ended.
pub struct Outcome<'a> {
    pub result: &'a dyn Show,
    pub error: Token,
    /// Why the call failed, if the shim failed it.
    pub reason: Option<&'a str>,
    /// Measured only at `TraceLevel::Calls`.
    pub duration: Option<Duration>,
}

pub fn trace(
    wrapper: &'static Wrapper,
    function: Function,
    arguments: &[Argument<'_>],
    outcome: &Outcome<'_>,
) {
    let around = Surroundings {
        wrapper,
        is_filled: outcome.error == SUCCESS,
        attribute: NONE,
    };
    let call = events::Call {
        function,
        arguments: &Arguments(arguments, around),
        result: &Returned(outcome.result, around),
        error: outcome.error,
    };
    if subject::has_wanted_event(function) && events::is_json() {
        subject::note_wanted(wrapper, function, arguments, outcome);
    }
    let subject = || subject::of(around, function, arguments, outcome);
    if outcome.error != SUCCESS {
        events::failure(&call, &subject(), outcome.reason);
    } else if function.is_device_query() {
        events::query(&call, &subject());
    }
    if let Some(duration) = outcome.duration {
        events::call(&call, duration);
    }
}
