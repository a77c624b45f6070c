"""Help in groups, with examples."""

from collections.abc import Callable
from typing import Any

import click

FIRST_TITLE = "Options"


class Option(click.Option):
    """One that is listed under `title`."""

    def __init__(self, *declarations: Any, title: str, **attributes: Any) -> None:
        super().__init__(*declarations, **attributes)
        self.title = title


class Command(click.Command):
    """`examples` has a command line for each purpose."""

    def __init__(self, *arguments: Any, examples: dict[str, str], **attributes: Any) -> None:
        super().__init__(*arguments, **attributes)
        self.examples = examples

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for purpose, line in self.examples.items():
                formatter.write(f"  # {purpose}\n  streamdoa {self.name} {line}".rstrip() + "\n")
        groups: dict[str, list[tuple[str, str]]] = {FIRST_TITLE: []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                flags = row[0].partition(" / --no-")[0]
                title = getattr(parameter, "title", FIRST_TITLE)
                groups.setdefault(title, []).append((flags, row[1]))
        for title, rows in groups.items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=26)
        if len(groups) > 1:
            formatter.write_paragraph()
            formatter.write_text(
                "Values take units: 433.92M, 25k, 32mm, 500ms. --no-NAME turns a switch off."
            )


def command(name: str, examples: dict[str, str]) -> Callable[[Callable[..., Any]], Command]:
    return click.command(name, cls=Command, examples=examples)
