"""What a node or a locator publishes, in the formats of other programs."""
