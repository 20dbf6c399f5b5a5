//! The ways in which the double can differ from a driver that follows the specification and no more.

use std::fmt::Debug;

/// The double's source asks for `NoTwins` as `has_trait("no-twins")`.
#[derive(Clone, Copy, Debug)]
pub enum Trait {
    /// It prints a line when it first starts.
    Banner,
    /// It calls its own exports, from its constructor too.
    CallsItself,
    /// As libglvnd's vendor, it takes `EGL_TRACK_REFERENCES_KHR`.
    CountsReferences,
    CrashesWithoutMali,
    /// Its software device renders through D3D12 where there is a `/dev/dxg`.
    D3d12,
    /// The same, but only with `GALLIUM_DRIVER=d3d12`.
    D3d12IfNamed,
    /// As NVIDIA's driver does without its library for GBM.
    DeclinesGbm,
    /// The default display exists, and does not initialise.
    DefaultDisplayFails,
    DisplaysHaveNoDevice,
    ExitsWithoutVchiq,
    /// It accepts `EGL_DEVICE_EXT` on X11 and Wayland, and ignores it there.
    ExplicitDeviceOnlyHeadless,
    /// After one display, it gives none of another platform.
    FirstPlatformWins,
    /// A device's `cuda` is its number on the machine, and `CUDA_VISIBLE_DEVICES` hides and renumbers those.
    FollowsCudaVariable,
    /// As Mesa does, it has the render node open while a display is initialised.
    KeepsNodeOpen,
    GbmHasADevice,
    /// It is a vendor behind the real libglvnd.
    GlvndVendor,
    /// The device platform takes `EGL_DEFAULT_DISPLAY`.
    HasADefaultDevice,
    IgnoresAttributes,
    /// It gives libglvnd's version, and has `eglQueryDevicesEXT` whatever it names.
    Libglvnd,
    /// Its `eglGetProcAddress` answers from `RTLD_DEFAULT`.
    LooksUpGlobally,
    /// A device display that is refused leaves `EGL_SUCCESS`.
    LosesDeviceErrors,
    /// Its `eglGetProcAddress` knows no core function.
    NoCoreLookup,
    NoDefaultDisplay,
    NoDisplays,
    NoGbmPbuffers,
    /// It lacks the extension functions that stand in for those of EGL 1.5.
    NoTwins,
    /// It refuses a context of a later version than 2.0.
    OnlyEs2,
    /// It has `EGL_MESA_query_driver`.
    QueryDriver,
    /// It starts a device to learn its name or UUID.
    StartsDriverForName,
    /// Its first `eglInitialize` takes seven seconds, as on a cold GPU.
    StartsSlowly,
    /// It follows `DRI_PRIME` and `LIBGL_ALWAYS_SOFTWARE`.
    Steerable,
    TakesNativeDisplays,
    /// Under D3D12 there is an integrated adapter too, which is the default.
    TwoAdapters,
    /// It hands out device functions of extensions that it does not name. They abort.
    UnnamedDeviceFunctions,
    WarnsOfBadApis,
    WarnsOfFailures,
}

/// A variant's name as the double spells it: `no-twins` for `NoTwins`.
pub(super) fn word(variant: impl Debug) -> String {
    let mut word = String::new();
    for letter in format!("{variant:?}").chars() {
        if letter.is_ascii_uppercase() && !word.is_empty() {
            word.push('-');
        }
        word.push(letter.to_ascii_lowercase());
    }
    word
}
