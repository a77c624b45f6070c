from pathlib import Path

import click

from streamdoa.cli import help
from streamdoa.transport.curve import write_keys


@help.command(
    "keygen", {"For a node": "keys/node", "For a reader that it will admit": "keys/allowed/laptop"}
)
@click.argument("name", type=click.Path(dir_okay=False, path_type=Path))
def command(name: Path) -> None:
    """Write a CURVE key pair: NAME.key to share, and NAME.key_secret to keep."""
    print(*write_keys(name), sep="\n")
