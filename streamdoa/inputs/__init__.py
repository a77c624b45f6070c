"""One file for each format or device."""
