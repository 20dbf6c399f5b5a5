//! The one table of functions. Exports, lookups, calls to the driver and tracing all come from it.

use std::ffi::CStr;

/// How a function is reached.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    /// EGL 1.0 to 1.5. Exported.
    Core,
    /// From an extension that the shim provides. Exported.
    Added,
    /// From a driver's extension whose calls the shim must see. Not exported: a lookup finds it, if the driver has it.
    Wrapped,
    /// The KHR function by which the shim serves an EGL 1.5 call on an older driver. The program gets it unwrapped.
    Fallback,
}

/// Which calls reach a row's handler. See `function_table`.
#[derive(Clone, Copy, PartialEq)]
pub enum Handling {
    Jump,
    Watch,
    Serve,
}

/// Gives the table to the macro `$consumer`. A row is a scope and a signature, and perhaps a handler:
///
/// - With none, calls jump to the driver.
/// - `serve` sends every call to the handler.
/// - `watch` jumps too, unless the driver lacks the function, the thread has an unread error of the
///   shim's, or there is a trace, a selector or a pbuffer of the shim's.
#[macro_export]
macro_rules! function_table {
    ($consumer:ident) => {
        $consumer! {
            // EGL 1.0
            Core eglChooseConfig(dpy: Display, attrib_list: List<'_, Int>, configs: *mut Config, config_size: Int,
                num_config: Out<'_, Int>) -> Boolean, watch pbuffers::choose_config;
            Core eglCopyBuffers(dpy: Display, surface: Surface, target: Pointer) -> Boolean;
            Core eglCreateContext(dpy: Display, config: Config, share_context: Context,
                attrib_list: List<'_, Int>) -> Context, watch contexts::create;
            Core eglCreatePbufferSurface(dpy: Display, config: Config, attrib_list: List<'_, Int>) -> Surface,
                watch pbuffers::create;
            Core eglCreatePixmapSurface(dpy: Display, config: Config, pixmap: Pointer,
                attrib_list: List<'_, Int>) -> Surface, serve windows::create;
            Core eglCreateWindowSurface(dpy: Display, config: Config, win: Pointer,
                attrib_list: List<'_, Int>) -> Surface, serve windows::create;
            Core eglDestroyContext(dpy: Display, ctx: Context) -> Boolean, watch contexts::destroy;
            Core eglDestroySurface(dpy: Display, surface: Surface) -> Boolean, watch pbuffers::destroy;
            Core eglGetConfigAttrib(dpy: Display, config: Config, attribute: Token, value: Out<'_, Int>) -> Boolean,
                watch pbuffers::config_attrib;
            Core eglGetConfigs(dpy: Display, configs: *mut Config, config_size: Int,
                num_config: Out<'_, Int>) -> Boolean;
            Core eglGetCurrentDisplay() -> Display;
            Core eglGetCurrentSurface(readdraw: Token) -> Surface;
            Core eglGetDisplay(display_id: Native) -> Display, serve displays::get;
            Core eglGetError() -> Token, watch error::get;
            Core eglGetProcAddress(procname: Text<'_>) -> Pointer, serve lookup::get_proc_address;
            Core eglInitialize(dpy: Display, major: Out<'_, Int>, minor: Out<'_, Int>) -> Boolean,
                serve displays::initialize;
            Core eglMakeCurrent(dpy: Display, draw: Surface, read: Surface, ctx: Context) -> Boolean,
                watch contexts::make_current;
            Core eglQueryContext(dpy: Display, ctx: Context, attribute: Token, value: Out<'_, Int>) -> Boolean;
            Core eglQueryString(dpy: Display, name: Token) -> Text<'static>, serve displays::query_string;
            Core eglQuerySurface(dpy: Display, surface: Surface, attribute: Token, value: Out<'_, Int>) -> Boolean,
                watch pbuffers::query;
            Core eglSwapBuffers(dpy: Display, surface: Surface) -> Boolean, watch contexts::swap;
            Core eglTerminate(dpy: Display) -> Boolean, serve displays::terminate;
            Core eglWaitGL() -> Boolean;
            Core eglWaitNative(engine: Token) -> Boolean;

            // EGL 1.1 to 1.4
            Core eglBindTexImage(dpy: Display, surface: Surface, buffer: Token) -> Boolean, watch pbuffers::tex_image;
            Core eglReleaseTexImage(dpy: Display, surface: Surface, buffer: Token) -> Boolean,
                watch pbuffers::tex_image;
            Core eglSurfaceAttrib(dpy: Display, surface: Surface, attribute: Token, value: Int) -> Boolean;
            Core eglSwapInterval(dpy: Display, interval: Int) -> Boolean;
            Core eglBindAPI(api: Token) -> Boolean;
            Core eglQueryAPI() -> Token;
            Core eglCreatePbufferFromClientBuffer(dpy: Display, buftype: Token, buffer: Pointer, config: Config,
                attrib_list: List<'_, Int>) -> Surface;
            Core eglReleaseThread() -> Boolean, serve contexts::release_thread;
            Core eglWaitClient() -> Boolean;
            Core eglGetCurrentContext() -> Context;

            // EGL 1.5
            Core eglCreateSync(dpy: Display, kind: Token, attrib_list: List<'_, Attrib>) -> Sync,
                watch egl15::create_sync;
            Core eglDestroySync(dpy: Display, sync: Sync) -> Boolean;
            Core eglClientWaitSync(dpy: Display, sync: Sync, flags: Int, timeout: Time) -> Token;
            Core eglGetSyncAttrib(dpy: Display, sync: Sync, attribute: Token, value: Out<'_, Attrib>) -> Boolean,
                watch egl15::get_sync_attrib;
            Core eglWaitSync(dpy: Display, sync: Sync, flags: Int) -> Boolean;
            Core eglCreateImage(dpy: Display, ctx: Context, target: Token, buffer: Pointer,
                attrib_list: List<'_, Attrib>) -> Image, watch egl15::create_image;
            Core eglDestroyImage(dpy: Display, image: Image) -> Boolean;
            Core eglGetPlatformDisplay(platform: Token, native_display: Native,
                attrib_list: List<'_, Attrib>) -> Display, serve displays::get_platform;
            Core eglCreatePlatformWindowSurface(dpy: Display, config: Config, native_window: Pointer,
                attrib_list: List<'_, Attrib>) -> Surface, serve windows::create;
            Core eglCreatePlatformPixmapSurface(dpy: Display, config: Config, native_pixmap: Pointer,
                attrib_list: List<'_, Attrib>) -> Surface, serve windows::create;

            // EGL_EXT_platform_base
            Added eglGetPlatformDisplayEXT(platform: Token, native_display: Native,
                attrib_list: List<'_, Int>) -> Display, serve displays::get_platform;
            Added eglCreatePlatformWindowSurfaceEXT(dpy: Display, config: Config, native_window: Pointer,
                attrib_list: List<'_, Int>) -> Surface, serve windows::create;
            Added eglCreatePlatformPixmapSurfaceEXT(dpy: Display, config: Config, native_pixmap: Pointer,
                attrib_list: List<'_, Int>) -> Surface, serve windows::create;

            // EGL_EXT_device_enumeration, EGL_EXT_device_query and EGL_EXT_device_persistent_id
            Added eglQueryDevicesEXT(max_devices: Int, devices: *mut DeviceHandle,
                num_devices: Out<'_, Int>) -> Boolean, serve devices::list;
            Added eglQueryDeviceAttribEXT(device: DeviceHandle, attribute: Token, value: Out<'_, Attrib>) -> Boolean,
                serve devices::attrib;
            Added eglQueryDeviceStringEXT(device: DeviceHandle, name: Token) -> Text<'static>, serve devices::string;
            Added eglQueryDeviceBinaryEXT(device: DeviceHandle, name: Token, max_size: Int, value: *mut u8,
                size: Out<'_, Int>) -> Boolean, serve devices::binary;
            Added eglQueryDisplayAttribEXT(dpy: Display, attribute: Token, value: Out<'_, Attrib>) -> Boolean,
                serve displays::attrib;
            Wrapped eglQueryDisplayAttribKHR(dpy: Display, attribute: Token, value: Out<'_, Attrib>) -> Boolean,
                serve displays::attrib;
            Wrapped eglQueryDisplayAttribNV(dpy: Display, attribute: Token, value: Out<'_, Attrib>) -> Boolean,
                serve displays::attrib;

            // EGL_KHR_debug
            Wrapped eglDebugMessageControlKHR(callback: Option<DebugCallback>,
                attrib_list: List<'_, Attrib>) -> Token, serve debug::control;
            Wrapped eglQueryDebugKHR(attribute: Token, value: Out<'_, Attrib>) -> Boolean, serve debug::query;
            Wrapped eglLabelObjectKHR(display: Display, kind: Token, object: Pointer, label: Pointer) -> Token,
                serve debug::label;

            // Other ways to end a frame
            Wrapped eglSwapBuffersWithDamageKHR(dpy: Display, surface: Surface, rects: *mut Int,
                n_rects: Int) -> Boolean, watch contexts::swap_with_damage;
            Wrapped eglSwapBuffersWithDamageEXT(dpy: Display, surface: Surface, rects: *mut Int,
                n_rects: Int) -> Boolean, watch contexts::swap_with_damage;

            Fallback eglCreateSyncKHR(dpy: Display, kind: Token, attrib_list: List<'_, Int>) -> Sync;
            Fallback eglCreateSync64KHR(dpy: Display, kind: Token, attrib_list: List<'_, Attrib>) -> Sync;
            Fallback eglDestroySyncKHR(dpy: Display, sync: Sync) -> Boolean;
            Fallback eglClientWaitSyncKHR(dpy: Display, sync: Sync, flags: Int, timeout: Time) -> Token;
            Fallback eglGetSyncAttribKHR(dpy: Display, sync: Sync, attribute: Token, value: Out<'_, Int>) -> Boolean;
            Fallback eglWaitSyncKHR(dpy: Display, sync: Sync, flags: Int) -> Boolean;
            Fallback eglCreateImageKHR(dpy: Display, ctx: Context, target: Token, buffer: Pointer,
                attrib_list: List<'_, Int>) -> Image;
            Fallback eglDestroyImageKHR(dpy: Display, image: Image) -> Boolean;
        }
    };
}

macro_rules! handling {
    () => {
        Handling::Jump
    };
    (watch) => {
        Handling::Watch
    };
    (serve) => {
        Handling::Serve
    };
}

macro_rules! enumerate {
    ($($scope:ident $name:ident($($argument:ident: $type:ty),*) -> $returns:ty $(, $when:ident $handler:path)?;)*) => {
        #[allow(non_camel_case_types, clippy::enum_variant_names)]
        #[derive(Clone, Copy, PartialEq)]
        pub enum Function {
            $($name,)*
        }

        impl Function {
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            pub fn scope(self) -> Scope {
                match self {
                    $(Self::$name => Scope::$scope,)*
                }
            }

            #[inline(always)]
            pub const fn handling(self) -> Handling {
                match self {
                    $(Self::$name => handling!($($when)?),)*
                }
            }

            const fn terminated_name(self) -> &'static str {
                match self {
                    $(Self::$name => concat!(stringify!($name), "\0"),)*
                }
            }
        }
    };
}
function_table!(enumerate);

impl Function {
    pub const COUNT: usize = Self::ALL.len();

    pub fn name(self) -> &'static str {
        let name = self.terminated_name();
        &name[..name.len() - 1]
    }

    pub const fn symbol(self) -> &'static CStr {
        match CStr::from_bytes_until_nul(self.terminated_name().as_bytes()) {
            Ok(symbol) => symbol,
            Err(_) => c"",
        }
    }

    pub fn is_exported(self) -> bool {
        matches!(self.scope(), Scope::Core | Scope::Added)
    }

    /// Whether it has no way to fail, so that a trace of failures need not see it.
    pub fn is_infallible(self) -> bool {
        matches!(
            self,
            Self::eglGetCurrentContext | Self::eglGetCurrentDisplay | Self::eglQueryAPI
        )
    }

    pub fn is_device_query(self) -> bool {
        let name = self.terminated_name();
        name.starts_with("eglQueryDevice") || name.starts_with("eglQueryDisplay")
    }

    /// The table's function of this name, unless it is a `Fallback`, which the shim does not wrap.
    pub fn named(name: &CStr) -> Option<Self> {
        let name = name.to_bytes_with_nul();
        if !name.starts_with(b"egl") {
            return None;
        }
        let found = Self::ALL
            .iter()
            .find(|function| function.terminated_name().as_bytes() == name);
        found
            .copied()
            .filter(|function| function.scope() != Scope::Fallback)
    }
}
