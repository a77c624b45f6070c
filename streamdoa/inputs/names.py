"""What the names of files and columns say of the sensors' order."""

import re
from collections.abc import Sequence
from pathlib import Path

_CHANNEL_WORD = re.compile(
    r"(?<![a-z])(?:rx|ch|chan|channel|ant|antenna|mic|sensor|el|elem|element)[ _.-]?$", re.I
)


def words_of(name: str) -> tuple[str, ...]:
    """In lower case, and with numbers as words of their own."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower().replace("in-phase", "inphase")
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|[0-9]{1,9}", spaced))


def _numbering(paths: Sequence[Path]) -> tuple[str, Sequence[str]] | None:
    """The number that tells the names apart, if they differ only in numbers; and what leads it."""
    parts = [re.split(r"([0-9]+)", str(path)) for path in paths]
    if len({tuple(each[::2]) for each in parts}) > 1:
        return None
    columns = list(zip(*parts, strict=True))
    found = [
        (columns[k - 1][0], columns[k])
        for k in range(1, len(columns), 2)
        if len(set(map(int, columns[k]))) == len(paths)
    ]
    return max(found, key=lambda each: bool(_CHANNEL_WORD.search(each[0])), default=None)


def are_named_as_channels(paths: Sequence[Path]) -> bool:
    return bool((numbering := _numbering(paths)) and _CHANNEL_WORD.search(numbering[0]))


def in_numbered_order(paths: list[Path]) -> list[Path]:
    """Undo a shell's order, which has rx10 before rx2. Any other order is meant."""
    if (numbering := _numbering(paths)) is None:
        return paths
    numbers = list(numbering[1])
    # Some locales also put 10 before 1.
    if numbers not in (sorted(numbers), sorted(numbers, key=lambda number: number + "~")):
        return paths
    return [path for _, path in sorted(zip(map(int, numbers), paths, strict=True))]


def places_of(names: Sequence[str], labels: Sequence[str]) -> tuple[int, ...] | None:
    """For each name, the label that is it, or else the only one that holds it; if all have one."""
    spelt, places = [f" {' '.join(words_of(label))} " for label in labels], []
    for name in names:
        wanted = f" {' '.join(words_of(name))} "
        found = [k for k, label in enumerate(spelt) if label == wanted]
        found = found or [k for k, label in enumerate(spelt) if wanted in label]
        places += found if len(found) == 1 else []
    is_whole = len(names) == len(labels) == len(set(places))
    return tuple(places) if is_whole else None
