/* The little of OpenGL ES that the client uses. It is checked as ../egl.h is. */
#pragma once

#ifdef KHRONOS_HEADERS
#include <GLES2/gl2.h>
#endif

#define GL_NO_ERROR 0
#define GL_UNSIGNED_BYTE 0x1401
#define GL_RGBA 0x1908
#define GL_VENDOR 0x1F00
#define GL_RENDERER 0x1F01
#define GL_VERSION 0x1F02
#define GL_COLOR_BUFFER_BIT 0x00004000
#define GL_RGBA4 0x8056
#define GL_COLOR_ATTACHMENT0 0x8CE0
#define GL_FRAMEBUFFER 0x8D40
#define GL_RENDERBUFFER 0x8D41

void glBindFramebuffer(unsigned, unsigned);
void glBindRenderbuffer(unsigned, unsigned);
void glClear(unsigned);
void glClearColor(float, float, float, float);
void glFramebufferRenderbuffer(unsigned, unsigned, unsigned, unsigned);
unsigned glGetError(void);
const unsigned char *glGetString(unsigned);
void glReadPixels(int, int, int, int, unsigned, unsigned, void *);
void glRenderbufferStorage(unsigned, unsigned, int, int);
