"""Stands for the user's vector environment. Each of $WORKERS MuJoCo workers, which are started by the method in
$START, looks at a magenta sky. This prints each one's renderer and a pixel."""

import os

import gymnasium
import mujoco
import numpy
from OpenGL import GL

SKY = '<mujoco><asset><texture type="skybox" builtin="flat" rgb1="1 0 1" rgb2="1 0 1" width="8"/></asset></mujoco>'


class Sky(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(0, 255, (3,), numpy.uint8)
    action_space = gymnasium.spaces.Discrete(1)

    def reset(self, *, seed=None, options=None):
        model = mujoco.MjModel.from_xml_string(SKY)
        data = mujoco.MjData(model)
        mujoco.mj_forward(model, data)
        with mujoco.Renderer(model, 8, 8) as renderer:
            renderer.update_scene(data)
            return renderer.render()[4, 4], {"renderer": GL.glGetString(GL.GL_RENDERER).decode()}


if __name__ == "__main__":
    workers = gymnasium.vector.AsyncVectorEnv([Sky] * int(os.environ["WORKERS"]), context=os.environ["START"])
    pixels, about = workers.reset()
    for pixel, renderer in zip(pixels, about["renderer"]):
        print(f"renderer={renderer}\tpixel={bytes(pixel).hex()}")
    workers.close()
