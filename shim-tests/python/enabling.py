"""`enabling.py CASE ARGUMENT...` uses egl_shim as a program would. tests/shim/python.rs judges what it prints."""

import ctypes.util
import dataclasses
import json
import multiprocessing.connection
import os
import runpy
import sys
from pathlib import Path

import egl_shim


def state():
    """All that enable() may change."""
    maps = Path("/proc/self/maps").read_text().splitlines()
    return dict(os.environ), {line.split()[-1] for line in maps if "libegl" in line.lower()}


def refused(**arguments):
    before = state()
    try:
        egl_shim.enable(**arguments)
    except egl_shim.Error as error:
        print(f"refused={error!r}", flush=True)
    else:
        raise AssertionError(f"{arguments} was accepted")
    assert state() == before


def render(client):
    """Has a build of the C client draw on the default display."""
    arguments = (ctypes.c_char_p * 4)(b"client", b"open", b"default")
    assert ctypes.CDLL(client).main(3, arguments) == 0


def case_script(path):
    egl_shim.enable()
    runpy.run_path(path)


def case_client(client, trace_file):
    egl_shim.enable(device=0, select="pin", trace=True, trace_file=Path(trace_file))
    os.chdir("/")
    render(client)


def case_children(client):
    early = multiprocessing.get_context("forkserver").Pool(1)
    egl_shim.enable(device="software", trace="devices")
    for method in ["fork", "spawn", "forkserver"]:
        child = multiprocessing.get_context(method).Process(target=render, args=[client])
        child.start()
        child.join()
        assert child.exitcode == 0
    assert early.apply(abs, [-1]) == 1
    early.terminate()


def case_again(client):
    egl_shim.enable()
    egl_shim.enable(device="software", trace=True)
    render(client)
    before = state()
    egl_shim.enable(device="software", trace=True)
    egl_shim.enable(device="software")
    assert state() == before
    refused(device=0)


def case_refusals(client):
    refused(device="radeon", trace=True)
    refused(device="")
    refused(select="pin")
    refused(device=0, select="sideways")
    refused(trace="everything")
    refused(trace_file="/nonexistent/trace")
    os.environ["EGL_SHIM_DISABLE"] = "1"
    refused()
    del os.environ["EGL_SHIM_DISABLE"]
    os.environ["EGL_SHIM_DEVICE"] = "geforce"
    refused()
    egl_shim.enable(device=egl_shim.devices()[0])
    render(client)


def case_refused_after_loading(*libraries):
    for library in libraries:
        ctypes.CDLL(library)
    refused(trace=True)


def case_enabled_after_loading(client):
    ctypes.CDLL(client)
    egl_shim.enable(device="software", trace=True)
    render(client)


def case_refused_after_using(client):
    render(client)
    egl_shim.enable()
    refused(device="software")


def case_survey():
    """Prints the objects as JSON, for comparison with the command's."""
    before = state()
    devices, diagnosis = egl_shim.devices(), egl_shim.doctor()
    assert state() == before and not before[1]
    assert all(isinstance(device, egl_shim.Device) for device in devices + diagnosis.devices)
    shown = [repr(devices), devices._repr_html_(), repr(diagnosis), diagnosis._repr_html_()]
    problems = [dataclasses.asdict(problem) for problem in diagnosis.problems]
    print(json.dumps({"devices": list(map(dataclasses.asdict, devices)), "problems": problems, "shown": shown}))


def case_pool() -> None:
    with multiprocessing.Pool(2):
        egl_shim.enable(device="software")


def draw_on(device, together):
    egl_shim.enable(device=device)
    import moderngl

    context = moderngl.create_standalone_context(backend="egl")
    target = context.simple_framebuffer((1, 1))
    together.wait(300)
    target.clear(1, 0, 1)
    row = f"device={device}\trenderer={context.info['GL_RENDERER']}\tpixel={target.read().hex()}\n"
    os.write(1, row.encode())


def in_a_fork(work, *arguments):
    worker = multiprocessing.get_context("fork").Process(target=work, args=arguments)
    worker.start()
    worker.join()
    assert worker.exitcode == 0


def case_after_mujoco(client, *devices):
    def work(device):
        egl_shim.enable(device=device)
        render(client)
        ctypes.CDLL(None).fflush(None)

    egl_shim.enable()
    import mujoco.egl  # noqa: F401

    for device in devices:
        in_a_fork(work, device)


def case_current(client):
    """Prints what `current` gives after the client has rendered, and the rows that it should be among."""
    assert egl_shim.current() is None
    rows = egl_shim.devices()
    egl_shim.enable(device=["cuda:1", rows[0], 3])
    before = state()
    assert egl_shim.current() is None and state() == before
    render(client)
    print(f"is_a_row={egl_shim.current() in rows}\tcuda={egl_shim.current().cuda}")


def case_moderngl(device):
    egl_shim.enable(device=device, trace=True)
    import moderngl

    context = moderngl.create_standalone_context(backend="egl")
    print(f"renderer={context.info['GL_RENDERER']}\tis_a_row={egl_shim.current() in egl_shim.devices()}")


def case_by_path(device, script, path=None):
    egl_shim.enable(device=device)
    frame = runpy.run_path(script)["frame"]
    frame.__globals__["CDLL"] = lambda _: ctypes.CDLL(path or ctypes.util.find_library("EGL"))
    print(frame())


def case_vulkan():
    egl_shim.enable(device="software")
    ctypes.CDLL("libvulkan.so.1").vkEnumerateInstanceExtensionProperties(None, ctypes.byref(ctypes.c_int()), None)


def case_workers(method, *devices):
    egl_shim.enable()
    context = multiprocessing.get_context(method)
    together = context.Barrier(len(devices))
    workers = [context.Process(target=draw_on, args=[device, together]) for device in devices]
    for worker in workers:
        worker.start()
    multiprocessing.connection.wait([worker.sentinel for worker in workers])
    together.abort()
    for worker in workers:
        worker.join()
        assert worker.exitcode == 0


if __name__ == "__main__":
    globals()[f"case_{sys.argv[1]}"](*sys.argv[2:])
