"""The sensors: `geometry.py` places and wires them, and `response.py` gives steering vectors."""
