/* EGL's core functions, each with its parameters: p for a pointer, i for 32 bits, t for an EGLTime. */
#pragma once

#define EGL_1_4(X) \
    X(ChooseConfig, "pppip") X(CopyBuffers, "ppp") X(CreateContext, "pppp") X(CreatePbufferSurface, "ppp") \
    X(CreatePixmapSurface, "pppp") X(CreateWindowSurface, "pppp") X(DestroyContext, "pp") \
    X(DestroySurface, "pp") X(GetConfigAttrib, "ppip") X(GetConfigs, "ppip") X(GetCurrentDisplay, "") \
    X(GetCurrentSurface, "i") X(GetDisplay, "p") X(GetError, "") X(GetProcAddress, "p") X(Initialize, "ppp") \
    X(MakeCurrent, "pppp") X(QueryContext, "ppip") X(QueryString, "pi") X(QuerySurface, "ppip") \
    X(SwapBuffers, "pp") X(Terminate, "p") X(WaitGL, "") X(WaitNative, "i") X(BindTexImage, "ppi") \
    X(ReleaseTexImage, "ppi") X(SurfaceAttrib, "ppii") X(SwapInterval, "pi") X(BindAPI, "i") X(QueryAPI, "") \
    X(CreatePbufferFromClientBuffer, "pippp") X(ReleaseThread, "") X(WaitClient, "") X(GetCurrentContext, "")

#define EGL_1_5(X) \
    X(CreateSync, "pip") X(DestroySync, "pp") X(ClientWaitSync, "ppit") X(GetSyncAttrib, "ppip") \
    X(CreateImage, "ppipp") X(DestroyImage, "pp") X(GetPlatformDisplay, "ipp") \
    X(CreatePlatformWindowSurface, "pppp") X(CreatePlatformPixmapSurface, "pppp") X(WaitSync, "ppi")

#define EGL_CORE(X) EGL_1_4(X) EGL_1_5(X)

/* On a 64-bit machine, every one of them can be called through this type. */
typedef long (*any_function)(long, long, long, long, long);
