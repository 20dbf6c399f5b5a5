"""Runs each argument as a cell in a real Jupyter kernel, and prints what each showed, as JSON."""

import json
import sys
import tempfile

from jupyter_client import KernelManager


def run(client, cell):
    shown = {"stdout": "", "stderr": ""}

    def note(message):
        kind, content = message["msg_type"], message["content"]
        if kind == "stream":
            shown[content["name"]] += content["text"]
        elif kind == "execute_result":
            shown.update(content["data"])
        elif kind == "error":
            shown["error"] = content["evalue"]

    client.execute_interactive(cell, output_hook=note, timeout=300)
    return shown


with tempfile.TemporaryDirectory() as folder:
    kernel = KernelManager(transport="ipc", ip=f"{folder}/kernel")
    kernel.start_kernel(stdout=sys.stderr)
    try:
        client = kernel.client()
        client.start_channels()
        client.wait_for_ready(timeout=300)
        print(json.dumps([run(client, cell) for cell in sys.argv[1:]]))
        client.stop_channels()
    finally:
        kernel.shutdown_kernel(now=True)
