"""msgpack maps from strangers."""

from typing import Any

import msgpack

from streamdoa import limits
from streamdoa.errors import InputError
from streamdoa.text import brief

VERSION = 1
CAUSES = (
    "not_msgpack",
    "version",
    "field",
    "dtype",
    "size",
    "sensors",
    "not_finite",
    "parts",
    "topic",
    "too_large",
    "tags",
    "sample_rate",
    "internal",
)


class MessageError(InputError):
    """A message that cannot be used. `cause` is one of CAUSES; `seq` is set if it could be read."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause
        self.seq: int | None = None


def unpack_map(payload: bytes) -> dict[Any, Any]:
    # A byte of msgpack can become sixty of Python objects, so large payloads are counted.
    hook = _value_counter() if len(payload) > limits.MAX_MESSAGE_VALUES else None
    try:
        fields = msgpack.unpackb(
            payload,
            strict_map_key=False,
            max_array_len=limits.MAX_CONTAINER_LENGTH,
            max_map_len=limits.MAX_CONTAINER_LENGTH,
            list_hook=hook,
            object_hook=hook,
        )
    except MessageError:
        raise
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        reason = "nested too deeply" if isinstance(error, msgpack.StackError) else str(error)
        raise MessageError(
            "not_msgpack",
            f"expected a msgpack map, got {len(payload)} bytes starting {payload[:8].hex(' ')!r}"
            f" ({reason[:80] or 'malformed'})",
        ) from None
    if type(fields) is not dict:
        raise MessageError("not_msgpack", f"expected a msgpack map, got {brief(fields)}")
    return fields


def check_version(fields: dict[Any, Any]) -> None:
    version = fields.get("v", VERSION)
    if version != VERSION or type(version) is not int:
        raise MessageError("version", f"expected version {VERSION}, got {brief(version)}")


def bad_field(key: str, expected: str, value: Any) -> MessageError:
    return MessageError("field", f"expected {expected} in '{key}', got {brief(value)}")


def _value_counter() -> Any:
    remaining = limits.MAX_MESSAGE_VALUES

    def count(container: Any) -> Any:
        nonlocal remaining
        remaining -= len(container) + 1
        if remaining < 0:
            detail = f"expected at most {limits.MAX_MESSAGE_VALUES} msgpack values, got more"
            raise MessageError("too_large", detail)
        return container

    return count
