"""Files and devices as frames. `registry.py` has the table of formats."""
