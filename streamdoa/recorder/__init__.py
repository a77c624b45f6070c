"""Write a live stream to files."""
