#!/usr/bin/env python3
"""Print the tables of docs/performance.md. By default the first two: kernel and node.

Run it on an otherwise idle machine. It needs the extra "bench", and `page` needs "dev" too.
"""

import os
import sys
from importlib import import_module
from pathlib import Path

import click

sys.path.append(str(Path(__file__).parents[1]))

PARTS = {
    "kernel": ("kernel", "cost"),
    "arrays": ("arrays", "single"),
    "circles": ("arrays", "circles"),
    "one-call": ("arrays", "one_call"),
    "integrate": ("arrays", "integrated"),
    "learnt": ("arrays", "learnt"),
    "node": ("node", "service"),
    "node-settings": ("node", "other_settings"),
    "packed": ("node", "packed"),
    "clients": ("clients", "clients"),
    "start": ("release", "start"),
    "sky": ("kernel", "sky"),
    "wideband": ("wideband", "cost"),
    "range": ("wideband", "with_range"),
    "separation": ("separation", "separation"),
    "locate": ("locating", "updates"),
    "scaling": ("kernel", "scaling"),
    "vectors": ("kernel", "vectors"),
    "peers": ("peers", "peers"),
    "front-end": ("kraken", "front_end"),
    "output": ("output", "output"),
    "kraken": ("kraken", "kraken"),
    "files": ("files", "files"),
    "large": ("files", "large_units"),
    "page": ("page", "page"),
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice([*PARTS, "all"]))
def main(parts):
    # Before NumPy loads, so that the beamformer has one thread too.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    for part in PARTS if "all" in parts else parts or ("kernel", "node"):
        module, function = PARTS[part]
        getattr(import_module(f"benchmarks.{module}"), function)()


if __name__ == "__main__":
    main()
