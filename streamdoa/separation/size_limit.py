"""The bound on a separator's memory."""

from streamdoa import limits
from streamdoa.errors import InputError


def require_room(size: int) -> None:
    if size > limits.MAX_SEPARATOR_BYTES:
        raise InputError(
            f"--separate would need {size >> 20:,} MiB, and the limit is "
            f"{limits.MAX_SEPARATOR_BYTES >> 20:,}: lower --look-ahead, narrow the band, or use "
            "fewer sensors"
        )
