"""Responses that are known beforehand: a `table.py` of them, or a rigid `sphere.py`."""
