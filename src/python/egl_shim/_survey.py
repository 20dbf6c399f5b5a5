"""What `egl-shim list` and `egl-shim doctor` find. They try the drivers in processes of their own."""

from __future__ import annotations

import json
import sys
import warnings
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, List

from . import _command, _display

_HEADINGS = ["#", "Name", "Type", "Nodes", "Bus", "CUDA", "Hash", "Origin", "Renders"]


@dataclass(frozen=True)
class Device:
    """A row of `egl-shim list --json`. What is absent or unknown is None."""

    index: int
    name: str
    card: str | None
    render_node: str | None
    bus: str | None
    kernel_driver: str | None
    hash: str
    uuid: str | None
    origin: str
    unregistered: bool
    software: bool | None
    renders: bool
    renderer: str | None
    error: str | None
    type: str | None = None
    cuda: int | None = None

    def _cells(self) -> list[str]:
        nodes = " ".join(node.replace("/dev/dri/", "") for node in (self.card, self.render_node) if node)
        verdict = f"yes: {self.renderer}" if self.renders else f"no: {self.error}"
        location = [nodes or "-", self.bus or "-", "-" if self.cuda is None else str(self.cuda)]
        return [str(self.index), self.name, self.type or "-", *location, self.hash, self.origin, verdict]


class Devices(List[Device]):
    """A list that prints as a table."""

    def __repr__(self) -> str:
        return _display.text_table(_HEADINGS, [device._cells() for device in self]) if self else "No devices."

    def _repr_html_(self) -> str | None:
        return _display.html_table(_HEADINGS, [device._cells() for device in self]) if self else None


@dataclass(frozen=True)
class Problem:
    """Something that is wrong. `id` names its kind, and `commands` are those that `fix` quotes."""

    id: str
    cause: str
    fix: str
    commands: list[str]


@dataclass(frozen=True)
class Diagnosis:
    """What `egl-shim doctor --json` prints."""

    summary: str
    problems: list[Problem]
    devices: Devices
    facts: dict[str, Any]

    def __repr__(self) -> str:
        parts = [repr(self.devices)]
        for problem in self.problems:
            parts.append(f"Problem: {_display.text(problem.cause)}\nFix: {_display.text(problem.fix)}")
        return "\n\n".join([*parts, _display.text(self.summary)])

    def _repr_html_(self) -> str:
        parts = [self.devices._repr_html_() or ""]
        for problem in self.problems:
            parts.append(_display.html_note(f"Problem: {problem.cause}", f"Fix: {problem.fix}"))
        return "".join([*parts, _display.html_note(self.summary, "")])


def _known(kind: type[Device | Problem], row: dict[str, Any]) -> dict[str, Any]:
    """Later releases of the command may add fields."""
    return {field.name: row[field.name] for field in fields(kind)}


def _devices(answer: dict[str, Any]) -> Devices:
    return Devices(Device(**_known(Device, row)) for row in answer["devices"])


def _conda_prefix() -> str:
    """The environment whose libraries this Python loads, which need not be the active one."""
    return sys.base_prefix if Path(sys.base_prefix, "conda-meta").is_dir() else ""


def devices() -> Devices:
    """Lists every device, whatever is selected, and tries to render on each. With none, a warning says why."""
    answer, complaint = _command.run("list", "--json", CONDA_PREFIX=_conda_prefix())
    if complaint:
        warnings.warn(complaint, RuntimeWarning, stacklevel=2)
    return _devices(json.loads(answer))


def doctor() -> Diagnosis:
    """Finds what is wrong with EGL on this machine, and how to fix it."""
    answer = json.loads(_command.run("doctor", "--json", CONDA_PREFIX=_conda_prefix())[0])
    problems = [Problem(**_known(Problem, row)) for row in answer["problems"]]
    return Diagnosis(answer["summary"], problems, _devices(answer), answer["facts"])
