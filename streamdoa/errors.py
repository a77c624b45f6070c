"""The errors that reach users as one line."""

from importlib import import_module
from typing import Any


class InputError(ValueError):
    """A bad setting, file or message. Commands exit with 2."""


class ServiceError(RuntimeError):
    """A failure that is not the input's fault, such as a port in use. Commands exit with 1."""


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except (ImportError, OSError) as error:
        raise ServiceError(
            f"{purpose} needs the extra '{extra}' ({error}). "
            f"Install it with: pip install 'streamdoa[{extra}]', "
            f"or in a checkout: pip install '.[{extra}]'"
        ) from None
