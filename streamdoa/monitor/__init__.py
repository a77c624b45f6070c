"""The web page. It sees only what a node publishes."""
