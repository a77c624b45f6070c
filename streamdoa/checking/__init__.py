"""Whether data and settings agree, and if not, what would."""
