#!/usr/bin/env python3
"""The synthetic frame generator: `streamdoa generate` under another name."""

import sys

from streamdoa.cli.main import main

if __name__ == "__main__":
    main(["generate", *sys.argv[1:]])
