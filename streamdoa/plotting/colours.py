"""The colours that tell sources apart, on the page and in pictures."""

from collections.abc import Collection

# These show on black and on white, and the first ones stay apart for colour-blind readers.
COLOURS = ("#e69f00", "#3fa7e0", "#00a878", "#cc79a7", "#e8602c", "#8f7ff0", "#9db315", "#b08560")


def colour_for(number: int, taken: Collection[str] = ()) -> str:
    """The colour of this id, or the next one that is not taken, if there is one."""
    in_turn = [COLOURS[(number - 1 + step) % len(COLOURS)] for step in range(len(COLOURS))]
    return next((colour for colour in in_turn if colour not in taken), in_turn[0])
