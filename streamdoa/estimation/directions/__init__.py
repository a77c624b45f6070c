"""The directions that are searched: a `sector` of azimuths, or a `sky` with elevations too.

Each has a file for its grid, and one that finds the directions which an array cannot tell apart.
"""
