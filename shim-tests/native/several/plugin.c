/* A plugin that links a libEGL and that libEGL's GL, as a Python wheel does. With -DOPENS it opens the system's
 * libEGL instead. Each step prints one row. */
#include <EGL/egl.h>
#include <GLES2/gl2.h>
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#ifdef OPENS
#define EGL(name) ((__typeof__(egl##name) *)dlsym(dlopen("libEGL.so.1", RTLD_NOW), "egl" #name))
#define GL(name) ((__typeof__(gl##name) *)EGL(GetProcAddress)("gl" #name))
#else
#define EGL(name) egl##name
#define GL(name) gl##name
#endif

static EGLDisplay display;
static EGLSurface surface;
static EGLContext context;

void start(void)
{
    EGLint count, wanted[] = {EGL_SURFACE_TYPE, EGL_PBUFFER_BIT, EGL_RENDERABLE_TYPE, EGL_OPENGL_ES2_BIT, EGL_NONE};
    EGLConfig config;
    display = EGL(GetDisplay)(EGL_DEFAULT_DISPLAY);
    if (!display || !EGL(Initialize)(display, NULL, NULL)) {
        printf("result=error %#x\n", EGL(GetError)());
        return;
    }
    EGL(ChooseConfig)(display, wanted, &config, 1, &count);
    context = EGL(CreateContext)(display, config, NULL, (EGLint[]){EGL_CONTEXT_CLIENT_VERSION, 2, EGL_NONE});
    surface = EGL(CreatePbufferSurface)(display, config, (EGLint[]){EGL_WIDTH, 64, EGL_HEIGHT, 48, EGL_NONE});
    puts("result=started");
}

static void make_current(EGLSurface on, EGLContext which) { EGL(MakeCurrent)(display, on, on, which); }

void release(void) { make_current(NULL, NULL); }

/* Returns whether the pixel came back. */
int frame(void)
{
    static unsigned char pixels[64 * 48 * 4];
    pixels[0] = 0;
    GL(ClearColor)(1, 0, 1, 1);
    GL(Clear)(GL_COLOR_BUFFER_BIT);
    GL(ReadPixels)(0, 0, 64, 48, GL_RGBA, GL_UNSIGNED_BYTE, pixels);
    return EGL(SwapBuffers)(display, surface) && pixels[0] == 255;
}

void draw(void)
{
    make_current(surface, context);
    printf("result=%s\n", frame() ? (const char *)GL(GetString)(GL_RENDERER) : "no pixels");
}

void current(void) { printf("result=%s\n", EGL(GetCurrentContext)() ? "current" : "none"); }

/* The shim fails this one itself. */
void fail(void) { EGL(GetProcAddress)(NULL); }

void last_error(void) { printf("result=%#x\n", EGL(GetError)()); }

/* It is a jump, so that the return address is the host's. */
__attribute__((optimize("O2"))) EGLBoolean bind_gl(void) { return EGL(BindAPI)(EGL_OPENGL_API); }

void bind_gl_first(void) { printf("result=%s\n", EGL(BindAPI)(EGL_OPENGL_API) ? "bound" : "refused"); }

void api(void) { printf("result=%s\n", EGL(GetDisplay)(EGL_DEFAULT_DISPLAY) && EGL(QueryAPI)() == EGL_OPENGL_API ? "GL" : "ES"); }

void same_address(void)
{
    printf("result=%s\n", (void *)EGL(GetProcAddress)("eglGetDisplay") == (void *)EGL(GetDisplay) ? "same" : "other");
}

static void *ask(void *unused)
{
    EGL(GetDisplay)(EGL_DEFAULT_DISPLAY);
    current();
    return NULL;
}

/* The loader holds its lock while these wait for a thread that calls EGL. */
__attribute__((constructor, destructor)) static void wait_for_a_thread(void)
{
    pthread_t thread;
    if (getenv("PLUGIN_WAITS") && !pthread_create(&thread, NULL, ask, NULL))
        pthread_join(thread, NULL);
}
