//! Results that go back through the program's pointers.

use std::cell::Cell;

use common::egl::tokens::BAD_PARAMETER;
use common::egl::*;

pub fn required<T>(out: Out<'_, T>) -> Result<&Cell<T>> {
    out.ok_or_else(|| BAD_PARAMETER.because("the pointer for the result is NULL"))
}

/// Copies as many of `items` as there is `room` for, or with no array, only counts them.
pub fn deliver<T: Copy>(
    items: &[T],
    room: Int,
    array: *mut T,
    count: &Cell<Int>,
) -> Result<Boolean> {
    let mut length = items.len();
    if !array.is_null() {
        length = length.min(
            room.try_into()
                .map_err(|_| BAD_PARAMETER.because("the size is negative"))?,
        );
        // SAFETY: the program promises `room` elements at `array`.
        unsafe { array.copy_from_nonoverlapping(items.as_ptr(), length) };
    }
    count.set(length as Int);
    Ok(TRUE)
}
