"""Measure and store an array's response, and its noise.

fit.py         gains from one bearing, or from a splitter
sweep.py       the wavefronts from several bearings
labels.py      refuses bearings that are all mirrored or turned
models.py      fits a response to them: gains, coupling and patterns
validation.py  chooses among those by the bearings left out, and refuses a poor one
correction.py  what was learnt, applied to an array at any frequency; `file.py` stores it
"""
