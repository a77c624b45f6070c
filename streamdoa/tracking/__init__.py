"""Results into tracks. It sees only what a node publishes."""
