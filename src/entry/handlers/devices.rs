//! `EGL_EXT_device_enumeration`, the `eglQueryDevice*EXT` functions, and the device extensions.

use common::egl::tokens::*;
use common::egl::*;

use super::results::{deliver, required};
use crate::device::Device;
use crate::entry::call::Call;

pub fn list(
    call: &Call<'_, Boolean>,
    room: Int,
    array: *mut DeviceHandle,
    count: Out<'_, Int>,
) -> Result<Boolean> {
    let count = required(count)?;
    if room <= 0 && !array.is_null() {
        return Err(BAD_PARAMETER.because("max_devices is not positive"));
    }
    call.wrapper.devices.refresh();
    call.wrapper.displays.show_devices_in_use();
    let devices = call.wrapper.devices.so_far().unwrap_or_default();
    let handles: Vec<_> = devices.shown().iter().map(|it| it.handle()).collect();
    deliver(&handles, room, array, count)
}

/// Finds a device and has `answer` deal with it. A handle that the shim does not know may still be the
/// driver's, from a function that the shim has never heard of.
fn with_device<R>(
    call: &Call<'_, R>,
    handle: DeviceHandle,
    answer: impl FnOnce(&'static Device) -> Result<R>,
) -> Result<R> {
    match call.wrapper.devices.find(handle) {
        Some(device) => answer(device),
        None if call.driver.device_string(handle, EXTENSIONS).is_ok() && call.driver_has_it() => {
            call.forward()
        }
        None => Err(BAD_DEVICE_EXT.because("it is not a device")),
    }
}

pub fn attrib(
    call: &Call<'_, Boolean>,
    handle: DeviceHandle,
    name: Token,
    value: Out<'_, Attrib>,
) -> Result<Boolean> {
    with_device(call, handle, |device| {
        let answer = if name == DEVICE_HASH_MESA {
            device.hash().0 as Attrib
        } else if name == DEVICE_TYPE_EXT
            && !device.driver_answers(name)
            && let Some(device_type) = device.device_type()
        {
            device_type.token().0 as Attrib
        } else {
            let unknown = || BAD_ATTRIBUTE.because(format!("the device has no attribute {name}"));
            let driver_handle = call
                .wrapper
                .displays
                .driver_handle(device)
                .ok_or_else(unknown)?;
            if driver_handle == handle && value.is_some() && call.driver_has_it() {
                return call.forward();
            }
            call.driver
                .device_attrib(driver_handle, name)
                .map_err(|_| unknown())?
        };
        required(value)?.set(answer);
        Ok(TRUE)
    })
}

pub fn string(
    call: &Call<'_, Text<'static>>,
    handle: DeviceHandle,
    name: Token,
) -> Result<Text<'static>> {
    with_device(call, handle, |device| {
        if device.driver_answers(name) {
            // NULL is a valid `EGL_DRM_RENDER_NODE_FILE_EXT`, and Mesa returns it without clearing an earlier error.
            let node = || {
                Ok(call
                    .driver
                    .device_string(handle, name)
                    .unwrap_or(Text::NULL))
            };
            return if name == DRM_RENDER_NODE_FILE_EXT {
                node()
            } else {
                call.forward()
            };
        }
        if let Some(ours) = device.string(name) {
            return Ok(ours.map_or(Text::NULL, Text::from));
        }
        let answer = call
            .wrapper
            .displays
            .driver_handle(device)
            .map(|it| call.driver.device_string(it, name));
        match answer {
            Some(Ok(text)) => Ok(text),
            Some(Err(Error { code: SUCCESS, .. })) => Ok(Text::NULL),
            _ => Err(BAD_PARAMETER.because(format!("the device has no string {name}"))),
        }
    })
}

pub fn binary(
    call: &Call<'_, Boolean>,
    handle: DeviceHandle,
    name: Token,
    room: Int,
    bytes: *mut u8,
    size: Out<'_, Int>,
) -> Result<Boolean> {
    with_device(call, handle, |device| {
        let size = required(size)?;
        let is_from_driver = match name {
            DEVICE_UUID_EXT => device.drivers_uuid().is_some(),
            _ => device.driver_answers(DEVICE_UUID_EXT),
        };
        if is_from_driver && call.driver_has_it() {
            return call.forward();
        }
        let uuid = device
            .binary(name)
            .ok_or_else(|| BAD_ATTRIBUTE.because(format!("the device has no {name}")))?;
        deliver(&uuid.0, room, bytes, size)
    })
}
