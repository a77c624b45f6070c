"""Each setting is declared once; its flag, TOML key and check come from that."""
