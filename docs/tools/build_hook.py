"""Builds the manual into the package whenever that is built or installed."""

import subprocess
import sys
from importlib.util import find_spec
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ManualHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if find_spec("mkdocs") is None:  # As under pip's --no-build-isolation.
            self.app.display_warning("MkDocs is not installed, so the manual is left out.")
            return
        command = [sys.executable, "-m", "mkdocs", "build", "--no-strict"]
        subprocess.run(command, cwd=self.root, check=True)
