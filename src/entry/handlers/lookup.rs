//! `eglGetProcAddress`.

use common::egl::tokens::BAD_PARAMETER;
use common::egl::{Function, Pointer, Result, Text};

use crate::entry::call::Call;
use crate::os::loader::{Address, is_in_shim};
use crate::os::settings::settings;

pub fn get_proc_address(call: &Call<'_, Pointer>, name: Text<'_>) -> Result<Pointer> {
    let name = name
        .get()
        .ok_or_else(|| BAD_PARAMETER.because("the name is NULL"))?;
    let Some(function) = Function::named(name) else {
        return call.forward();
    };
    if settings().disabled {
        // A driver whose `eglGetProcAddress` uses `dlsym(RTLD_DEFAULT)` finds the shim's exports.
        let found = call.forward()?;
        if is_in_shim(found.0) {
            return Ok(Pointer(
                call.driver.address(function).map_or(0, Address::get),
            ));
        }
        Ok(found)
    } else if function.is_exported() || call.driver.has(function) {
        Ok(Pointer(call.set.proc_address(function).get()))
    } else {
        call.forward()
    }
}
