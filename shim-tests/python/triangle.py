"""Draws a triangle on EGL device 0 with moderngl, and prints a pixel inside it and one outside."""

import moderngl

context = moderngl.create_standalone_context(backend="egl")
target = context.simple_framebuffer((8, 8))
target.use()
target.clear(0, 0, 1)
program = context.program(
    vertex_shader="""#version 330
        void main() { gl_Position = vec4(gl_VertexID == 1 ? 1 : -1, gl_VertexID == 2 ? 1 : -1, 0, 1); }""",
    fragment_shader="""#version 330
        out vec4 colour;
        void main() { colour = vec4(1, 1, 0, 1); }""",
)
context.vertex_array(program, []).render(vertices=3)
pixels = target.read()
print(f"pixel={pixels[:3].hex()} {pixels[-3:].hex()}")
