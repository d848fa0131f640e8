"""The dashboard as an entry in JupyterLab's launcher, through jupyter-server-proxy."""

import sys
from pathlib import Path
from typing import Any


def jupyter_entry() -> dict[str, Any]:
    # Without -P, a checkout in Jupyter's folder would hide the package whose kernels are compiled.
    serve = [sys.executable, "-P", "-m", "nmrdash", "serve", "--no-browser"]
    return {
        "command": [*serve, "--port", "{port}", "--prefix", "{base_url}nmrdash"],
        "absolute_url": True,
        "timeout": 60,
        # Jupyter has checked the visitor and their origin, whose name the dashboard cannot know.
        "request_headers_override": {"Origin": "http://localhost:{port}"},
        "launcher_entry": {
            "title": "nmrdash",
            "icon_path": str(Path(__file__).parent / "templates" / "icon.svg"),
        },
    }
