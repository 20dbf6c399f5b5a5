"""Makes the wheel one platform's, with that platform's `egl-shim` in it."""

from __future__ import annotations

import os
from typing import Any

from hatchling.builders.config import BuilderConfig
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Command(BuildHookInterface[BuilderConfig]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        command, platform = os.environ.get("WHEEL_COMMAND"), os.environ.get("WHEEL_PLATFORM")
        if not command or not platform:
            raise SystemExit("this is only part of the wheel: run scripts/package, and install what it builds")
        build_data["shared_scripts"] = {command: "egl-shim"}
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{platform}"
