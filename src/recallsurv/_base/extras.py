"""Optional dependencies, imported at first use."""

from __future__ import annotations

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported. "
            f'Install it with: pip install "recallsurv[{extra}]" '
            f'(from a clone: pip install ".[{extra}]")'
        ) from error
