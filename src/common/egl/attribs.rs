//! Attribute lists, of `EGLint` or of `EGLAttrib`.
#![allow(unsafe_code)]

use std::marker::PhantomData;

use super::tokens::{BAD_ATTRIBUTE, NONE};
use super::{Attrib, Int, Result, Token};

/// The most pairs that the shim reads from one list.
pub const LIMIT: usize = 256;

/// `EGLint` or `EGLAttrib`.
pub trait Element: Copy {
    fn widen(self) -> Attrib;
    fn narrow(value: Attrib) -> Option<Self>;
}

impl Element for Int {
    fn widen(self) -> Attrib {
        self as Attrib
    }

    /// Masks and format modifiers use all 32 bits, so unsigned values fit too.
    fn narrow(value: Attrib) -> Option<Self> {
        (Int::try_from(value).is_ok() || u32::try_from(value).is_ok()).then_some(value as Int)
    }
}

impl Element for Attrib {
    fn widen(self) -> Attrib {
        self
    }

    fn narrow(value: Attrib) -> Option<Self> {
        Some(value)
    }
}

/// An `attrib_list` as C passes it. Invariant, which the C caller promises: it is NULL, or pairs up to `EGL_NONE`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct List<'a, T>(*const T, PhantomData<&'a T>);

impl<T: Element> List<'_, T> {
    pub const NULL: Self = Self(std::ptr::null(), PhantomData);

    pub fn read(self) -> Result<Attribs> {
        if self.0.is_null() {
            return Ok(Attribs::default());
        }
        // SAFETY: the list reaches to its `EGL_NONE`, and the loop stops there.
        let element = |index: usize| unsafe { *self.0.add(index) }.widen();
        let mut pairs = Vec::new();
        loop {
            match element(2 * pairs.len()) {
                name if name == NONE.value() => {
                    return Ok(Attribs {
                        pairs,
                        is_spelled_out: true,
                    });
                }
                _ if pairs.len() == LIMIT => {
                    return Err(
                        BAD_ATTRIBUTE.because(format!("the list has more than {LIMIT} attributes"))
                    );
                }
                name => pairs.push((name, element(2 * pairs.len() + 1))),
            }
        }
    }
}

/// A list that the shim owns.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Attribs {
    pairs: Vec<(Attrib, Attrib)>,
    /// Whether an empty list is `{EGL_NONE}` and not NULL. Mesa keeps a different display for each.
    pub is_spelled_out: bool,
}

impl Attribs {
    pub fn of(pairs: &[(Token, Attrib)]) -> Self {
        pairs.iter().fold(Self::default(), |list, &(name, value)| {
            list.with(name, value)
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = (Token, Attrib)> {
        self.pairs
            .iter()
            .map(|&(name, value)| (Token(name as Int), value))
    }

    pub fn is_empty(&self) -> bool {
        self.pairs.is_empty()
    }

    /// The last value given for `name`, which is the one that drivers use.
    pub fn get(&self, name: Token) -> Option<Attrib> {
        self.pairs
            .iter()
            .rfind(|pair| pair.0 == name.value())
            .map(|pair| pair.1)
    }

    pub fn with(mut self, name: Token, value: Attrib) -> Self {
        self.pairs.push((name.value(), value));
        self
    }

    /// If this removes the last attribute, the list becomes NULL, because `{EGL_NONE}` crashes Mesa 20.3 on X11.
    pub fn without(mut self, name: Token) -> Self {
        let was_empty = self.is_empty();
        self.pairs.retain(|pair| pair.0 != name.value());
        self.is_spelled_out &= was_empty || !self.is_empty();
        self
    }

    /// Removes an attribute that may be given only once, and returns its value.
    pub fn take(&mut self, name: Token) -> Result<Option<Attrib>> {
        let (value, count) = (self.get(name), self.pairs.len());
        *self = std::mem::take(self).without(name);
        if count - self.pairs.len() > 1 {
            return Err(BAD_ATTRIBUTE.because(format!("{name} is given more than once")));
        }
        Ok(value)
    }

    /// Whether every name and value fits in a signed `EGLint`.
    pub fn fits_ints(&self) -> bool {
        self.pairs
            .iter()
            .all(|&(name, value)| Int::try_from(name).and(Int::try_from(value)).is_ok())
    }

    /// Lends the list to C.
    pub fn pass<T: Element, R>(&self, call: impl FnOnce(List<'_, T>) -> Result<R>) -> Result<R> {
        if self.is_empty() && !self.is_spelled_out {
            return call(List::NULL);
        }
        let elements = self
            .pairs
            .iter()
            .flat_map(|&(name, value)| [name, value])
            .chain([NONE.value()]);
        let elements: Vec<T> = elements
            .map(T::narrow)
            .collect::<Option<_>>()
            .ok_or_else(|| {
                BAD_ATTRIBUTE.because("a value is too wide for this driver's EGLint lists")
            })?;
        call(List(elements.as_ptr(), PhantomData))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::egl::tokens::{DEVICE_EXT, WIDTH};

    fn lists() -> impl Strategy<Value = Attribs> {
        let name = prop_oneof![Just(DEVICE_EXT), (0x3039..0x3400).prop_map(Token)];
        let value = prop_oneof![Just(NONE.value()), any::<Int>().prop_map(Int::widen)];
        prop::collection::vec((name, value), 1..12).prop_map(|pairs| Attribs {
            is_spelled_out: true,
            ..Attribs::of(&pairs)
        })
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn both_widths_read_back_as_written(list in lists()) {
            prop_assert_eq!(&list.pass::<Int, _>(|list| list.read()).unwrap(), &list);
            prop_assert_eq!(&list.pass::<Attrib, _>(|list| list.read()).unwrap(), &list);
        }

        #[test]
        fn taking_removes_one_name_and_refuses_repeats(mut list in lists()) {
            let (given, others): (Vec<_>, Vec<_>) = list.iter().partition(|pair| pair.0 == DEVICE_EXT);
            let taken = list.take(DEVICE_EXT).map_err(|error| error.code);
            let expected = if given.len() > 1 { Err(BAD_ATTRIBUTE) } else { Ok(given.first().map(|pair| pair.1)) };
            prop_assert_eq!(taken, expected);
            prop_assert_eq!(list.iter().collect::<Vec<_>>(), others);
        }
    }

    #[test]
    fn the_limit_is_exact() {
        let read = |count| Attribs::of(&vec![(WIDTH, 1); count]).pass::<Int, _>(|list| list.read());
        assert!(read(LIMIT).is_ok());
        assert_eq!(read(LIMIT + 1).unwrap_err().code, BAD_ATTRIBUTE);
    }

    #[test]
    #[cfg(target_pointer_width = "64")]
    fn a_wide_value_is_refused_and_not_cut() {
        let list = Attribs::of(&[(WIDTH, 1 << 32)]);
        assert_eq!(
            list.pass::<Int, _>(|list| list.read()).unwrap_err().code,
            BAD_ATTRIBUTE
        );
    }
}
