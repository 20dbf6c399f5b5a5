/* The double's errors, and EGL_KHR_debug for the parts whose client string has it. */
#include "double.h"

__thread EGLint last_error = EGL_SUCCESS;
static __thread EGLLabelKHR thread_label;
static _Atomic EGLDEBUGPROCKHR callback;
static _Atomic bool reports_errors = true;

void set_error(EGLint error, const char *command)
{
    EGLDEBUGPROCKHR report = callback;
    if (report && reports_errors && error != EGL_SUCCESS)
        report(error, command, EGL_DEBUG_MSG_ERROR_KHR, thread_label, NULL, NULL);
    last_error = error;
}

EGLint eglGetError(void)
{
    EGLint error = last_error;
    SUCCEED(error);
}

static EGLint control(EGLDEBUGPROCKHR function, const EGLAttrib *list)
{
    for (; list && *list != EGL_NONE; list += 2)
        if (*list == EGL_DEBUG_MSG_ERROR_KHR)
            reports_errors = list[1];
    callback = function;
    SUCCEED(EGL_SUCCESS);
}

static EGLBoolean query(EGLint name, EGLAttrib *value)
{
    *value = name == EGL_DEBUG_CALLBACK_KHR    ? (EGLAttrib)callback
             : name == EGL_DEBUG_MSG_ERROR_KHR ? reports_errors
                                               : name == EGL_DEBUG_MSG_CRITICAL_KHR;
    SUCCEED(EGL_TRUE);
}

static EGLint label(EGLDisplay display, EGLenum type, EGLObjectKHR object, EGLLabelKHR label)
{
    if (type == EGL_OBJECT_THREAD_KHR)
        thread_label = label;
    SUCCEED(EGL_SUCCESS);
}

void *debug_function(const char *name)
{
    if (!names("EGL_KHR_debug"))
        return NULL;
    OFFER("eglDebugMessageControlKHR", control);
    OFFER("eglQueryDebugKHR", query);
    OFFER("eglLabelObjectKHR", label);
    return NULL;
}
