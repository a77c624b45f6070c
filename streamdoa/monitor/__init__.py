"""Tracks and the web page. They see only what a node publishes."""
