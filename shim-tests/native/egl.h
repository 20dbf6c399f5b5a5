/* The little of EGL that the client and the double use, so that `cargo test` needs no headers.
 *
 * The Makefile sets KHRONOS_HEADERS. Then everything here repeats a real declaration, and the compiler refuses any
 * that differs. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#ifdef KHRONOS_HEADERS
#define EGL_EGLEXT_PROTOTYPES
#include <EGL/egl.h>
#include <EGL/eglext.h>
#else
/* The real headers spell these in ways that depend on the window system and the language. */
typedef void *EGLNativeDisplayType;
typedef uintptr_t EGLNativePixmapType, EGLNativeWindowType;
#define EGL_DEFAULT_DISPLAY NULL
#define EGL_NO_CONTEXT NULL
#define EGL_NO_DEVICE_EXT NULL
#define EGL_NO_DISPLAY NULL
#define EGL_NO_SURFACE NULL
#define EGL_NO_SYNC_KHR NULL
#endif

typedef int32_t EGLint;
typedef intptr_t EGLAttrib;
typedef uint64_t EGLTime;
typedef unsigned EGLBoolean, EGLenum;
typedef void *EGLClientBuffer, *EGLConfig, *EGLContext, *EGLDeviceEXT, *EGLDisplay, *EGLImage, *EGLLabelKHR,
    *EGLObjectKHR, *EGLSurface, *EGLSync;
typedef void (*__eglMustCastToProperFunctionPointerType)(void);
typedef void (*EGLDEBUGPROCKHR)(EGLenum, const char *, EGLint, EGLLabelKHR, EGLLabelKHR, const char *);
typedef EGLSync (*PFNEGLCREATESYNCKHRPROC)(EGLDisplay, EGLenum, const EGLint *);
typedef EGLBoolean (*PFNEGLDESTROYSYNCKHRPROC)(EGLDisplay, EGLSync);

/* Errors */
#define EGL_SUCCESS 0x3000
#define EGL_NOT_INITIALIZED 0x3001
#define EGL_BAD_ALLOC 0x3003
#define EGL_BAD_ATTRIBUTE 0x3004
#define EGL_BAD_CONFIG 0x3005
#define EGL_BAD_DISPLAY 0x3008
#define EGL_BAD_MATCH 0x3009
#define EGL_BAD_NATIVE_PIXMAP 0x300A
#define EGL_BAD_NATIVE_WINDOW 0x300B
#define EGL_BAD_PARAMETER 0x300C
#define EGL_BAD_SURFACE 0x300D
#define EGL_BAD_DEVICE_EXT 0x322B

/* Platforms */
#define EGL_PLATFORM_DEVICE_EXT 0x313F
#define EGL_PLATFORM_X11_KHR 0x31D5
#define EGL_PLATFORM_X11_SCREEN_KHR 0x31D6
#define EGL_PLATFORM_GBM_KHR 0x31D7
#define EGL_PLATFORM_WAYLAND_KHR 0x31D8
#define EGL_PLATFORM_XCB_EXT 0x31DC
#define EGL_PLATFORM_SURFACELESS_MESA 0x31DD

/* Devices */
#define EGL_DEVICE_EXT 0x322C
#define EGL_DRM_DEVICE_FILE_EXT 0x3233
#define EGL_CUDA_DEVICE_NV 0x323A
#define EGL_DRM_MASTER_FD_EXT 0x333C
#define EGL_DEVICE_UUID_EXT 0x335C
#define EGL_DRIVER_UUID_EXT 0x335D
#define EGL_DRIVER_NAME_EXT 0x335E
#define EGL_RENDERER_EXT 0x335F
#define EGL_DRM_RENDER_NODE_FILE_EXT 0x3377

/* EGL_KHR_debug */
#define EGL_TRACK_REFERENCES_KHR 0x3352
#define EGL_OBJECT_THREAD_KHR 0x33B0
#define EGL_OBJECT_DISPLAY_KHR 0x33B1
#define EGL_DEBUG_CALLBACK_KHR 0x33B8
#define EGL_DEBUG_MSG_CRITICAL_KHR 0x33B9
#define EGL_DEBUG_MSG_ERROR_KHR 0x33BA

/* The rest of EGL */
#define EGL_FALSE 0
#define EGL_PBUFFER_BIT 0x0001
#define EGL_SYNC_FLUSH_COMMANDS_BIT 0x0001
#define EGL_TRUE 1
#define EGL_OPENGL_ES2_BIT 0x0004
#define EGL_WINDOW_BIT 0x0004
#define EGL_BUFFER_SIZE 0x3020
#define EGL_RED_SIZE 0x3024
#define EGL_MAX_PBUFFER_WIDTH 0x302C
#define EGL_NATIVE_VISUAL_ID 0x302E
#define EGL_SURFACE_TYPE 0x3033
#define EGL_NONE 0x3038
#define EGL_RENDERABLE_TYPE 0x3040
#define EGL_VENDOR 0x3053
#define EGL_VERSION 0x3054
#define EGL_EXTENSIONS 0x3055
#define EGL_HEIGHT 0x3056
#define EGL_WIDTH 0x3057
#define EGL_LARGEST_PBUFFER 0x3058
#define EGL_NO_TEXTURE 0x305C
#define EGL_TEXTURE_FORMAT 0x3080
#define EGL_BACK_BUFFER 0x3084
#define EGL_CLIENT_APIS 0x308D
#define EGL_CONTEXT_CLIENT_VERSION 0x3098
#define EGL_CONTEXT_MAJOR_VERSION 0x3098
#define EGL_OPENGL_ES_API 0x30A0
#define EGL_GL_TEXTURE_2D 0x30B1
#define EGL_GL_TEXTURE_LEVEL 0x30BC
#define EGL_IMAGE_PRESERVED 0x30D2
#define EGL_TIMEOUT_EXPIRED 0x30F5
#define EGL_CONDITION_SATISFIED 0x30F6
#define EGL_SYNC_TYPE 0x30F7
#define EGL_SYNC_FENCE 0x30F9
#define EGL_SYNC_FENCE_KHR 0x30F9
#define EGL_SYNC_REUSABLE_KHR 0x30FA
#define EGL_FOREVER 0xFFFFFFFFFFFFFFFFull

/* Threads and strings */
EGLint eglGetError(void);
__eglMustCastToProperFunctionPointerType eglGetProcAddress(const char *);
const char *eglQueryString(EGLDisplay, EGLint);
EGLBoolean eglBindAPI(EGLenum);
EGLenum eglQueryAPI(void);
EGLBoolean eglReleaseThread(void);

/* Displays and configs */
EGLDisplay eglGetDisplay(EGLNativeDisplayType);
EGLDisplay eglGetPlatformDisplay(EGLenum, void *, const EGLAttrib *);
EGLDisplay eglGetPlatformDisplayEXT(EGLenum, void *, const EGLint *);
EGLDisplay eglGetCurrentDisplay(void);
EGLBoolean eglInitialize(EGLDisplay, EGLint *, EGLint *);
EGLBoolean eglTerminate(EGLDisplay);
EGLBoolean eglChooseConfig(EGLDisplay, const EGLint *, EGLConfig *, EGLint, EGLint *);
EGLBoolean eglGetConfigs(EGLDisplay, EGLConfig *, EGLint, EGLint *);
EGLBoolean eglGetConfigAttrib(EGLDisplay, EGLConfig, EGLint, EGLint *);

/* Devices */
EGLBoolean eglQueryDevicesEXT(EGLint, EGLDeviceEXT *, EGLint *);
EGLBoolean eglQueryDeviceAttribEXT(EGLDeviceEXT, EGLint, EGLAttrib *);
EGLBoolean eglQueryDeviceBinaryEXT(EGLDeviceEXT, EGLint, EGLint, void *, EGLint *);
const char *eglQueryDeviceStringEXT(EGLDeviceEXT, EGLint);
EGLBoolean eglQueryDisplayAttribEXT(EGLDisplay, EGLint, EGLAttrib *);

/* Contexts */
EGLContext eglCreateContext(EGLDisplay, EGLConfig, EGLContext, const EGLint *);
EGLContext eglGetCurrentContext(void);
EGLBoolean eglDestroyContext(EGLDisplay, EGLContext);
EGLBoolean eglMakeCurrent(EGLDisplay, EGLSurface, EGLSurface, EGLContext);
EGLBoolean eglQueryContext(EGLDisplay, EGLContext, EGLint, EGLint *);

/* Surfaces */
EGLSurface eglCreatePbufferSurface(EGLDisplay, EGLConfig, const EGLint *);
EGLSurface eglCreatePbufferFromClientBuffer(EGLDisplay, EGLenum, EGLClientBuffer, EGLConfig, const EGLint *);
EGLSurface eglCreatePixmapSurface(EGLDisplay, EGLConfig, EGLNativePixmapType, const EGLint *);
EGLSurface eglCreateWindowSurface(EGLDisplay, EGLConfig, EGLNativeWindowType, const EGLint *);
EGLSurface eglCreatePlatformPixmapSurface(EGLDisplay, EGLConfig, void *, const EGLAttrib *);
EGLSurface eglCreatePlatformWindowSurface(EGLDisplay, EGLConfig, void *, const EGLAttrib *);
EGLSurface eglCreatePlatformPixmapSurfaceEXT(EGLDisplay, EGLConfig, void *, const EGLint *);
EGLSurface eglCreatePlatformWindowSurfaceEXT(EGLDisplay, EGLConfig, void *, const EGLint *);
EGLSurface eglGetCurrentSurface(EGLint);
EGLBoolean eglDestroySurface(EGLDisplay, EGLSurface);
EGLBoolean eglQuerySurface(EGLDisplay, EGLSurface, EGLint, EGLint *);
EGLBoolean eglSurfaceAttrib(EGLDisplay, EGLSurface, EGLint, EGLint);
EGLBoolean eglBindTexImage(EGLDisplay, EGLSurface, EGLint);
EGLBoolean eglReleaseTexImage(EGLDisplay, EGLSurface, EGLint);
EGLBoolean eglCopyBuffers(EGLDisplay, EGLSurface, EGLNativePixmapType);
EGLBoolean eglSwapBuffers(EGLDisplay, EGLSurface);
EGLBoolean eglSwapInterval(EGLDisplay, EGLint);

/* Images and synchronisation */
EGLImage eglCreateImage(EGLDisplay, EGLContext, EGLenum, EGLClientBuffer, const EGLAttrib *);
EGLBoolean eglDestroyImage(EGLDisplay, EGLImage);
EGLSync eglCreateSync(EGLDisplay, EGLenum, const EGLAttrib *);
EGLSync eglCreateSyncKHR(EGLDisplay, EGLenum, const EGLint *);
EGLBoolean eglDestroySync(EGLDisplay, EGLSync);
EGLBoolean eglDestroySyncKHR(EGLDisplay, EGLSync);
EGLBoolean eglGetSyncAttrib(EGLDisplay, EGLSync, EGLint, EGLAttrib *);
EGLint eglClientWaitSync(EGLDisplay, EGLSync, EGLint, EGLTime);
EGLBoolean eglWaitSync(EGLDisplay, EGLSync, EGLint);
EGLBoolean eglWaitClient(void);
EGLBoolean eglWaitGL(void);
EGLBoolean eglWaitNative(EGLint);

/* EGL_KHR_debug */
EGLint eglDebugMessageControlKHR(EGLDEBUGPROCKHR, const EGLAttrib *);
EGLint eglLabelObjectKHR(EGLDisplay, EGLenum, EGLObjectKHR, EGLLabelKHR);
EGLBoolean eglQueryDebugKHR(EGLint, EGLAttrib *);
