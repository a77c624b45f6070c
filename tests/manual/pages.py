"""The manual's pages, the steps in them, and whether a step prints what its page shows."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.(\d+))?")


class Step(NamedTuple):
    language: str
    text: str
    shown: str = ""  # The `text` blocks after it.


def steps_of(page):
    """Blocks of Python that follow one another are one program."""
    steps = []
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "text":
            steps[-1] = steps[-1]._replace(shown=steps[-1].shown + text)
        elif steps and language == "python" == steps[-1].language:
            steps[-1] = steps[-1]._replace(text=steps[-1].text + text)
        elif not re.match("# needs (root|hardware)\n", text):
            steps.append(Step(language, text))
    return steps


def check_output(shown, said, with_numbers):
    lines = re.sub(r"\x1b\[[\d;?]*\w", "", said).splitlines()
    for wanted in filter(str.strip, shown.splitlines()):
        is_said = any(is_alike(wanted, line, with_numbers) for line in lines)
        assert is_said, f"the manual shows {wanted!r}, but this came:\n{said}"


def is_alike(wanted, line, with_numbers):
    """Processors round differently, so the last digit of a fraction may differ a little."""
    if NUMBER.sub("#", wanted).split() != NUMBER.sub("#", line).split():
        return False
    for shown, said in zip(NUMBER.finditer(wanted), NUMBER.finditer(line), strict=True):
        slack = 3.5 * 10.0 ** -len(shown[1]) if shown[1] else 0
        if with_numbers and abs(value_of(shown) - value_of(said)) > slack:
            return False
    return True


def value_of(number):
    return float(number[0].replace(",", ""))
