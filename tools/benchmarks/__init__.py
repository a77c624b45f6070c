"""The parts of tools/benchmark.py. Each prints its figures beside a baseline from the same run."""
