"""Refuse an output path before the work begins, and before it can replace something precious."""

from collections.abc import Iterable
from pathlib import Path

from streamdoa.errors import InputError
from streamdoa.inputs.formats.sigmf.members import COLLECTION, DATA, META


def check_output(
    output: Path, inputs: Iterable[Path], force: bool, *, writes_sigmf: bool = False
) -> None:
    if not output.parent.is_dir():
        raise InputError(f"the folder of {output} does not exist")
    if not output.is_file():
        return
    if any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is also an input")
    # Another file may bring it in.
    if output.suffix.lower() in (META, DATA, COLLECTION) and not writes_sigmf:
        raise InputError(f"{output} is part of a SigMF recording")
    if not force:
        raise InputError(f"{output} exists: give --force to replace it")
