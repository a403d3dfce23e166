"""Optional dependencies."""

from importlib import import_module
from typing import Any

from apcinv.errors import APCError


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module, or name the extra that brings it."""
    try:
        return import_module(module)
    except ImportError:
        raise APCError(
            f"{purpose} need the extra apcinv[{extra}]. "
            f'Run pip install ".[{extra}]" in the folder of apcinv.'
        ) from None
