"""Bearings from several places in, emitters out. Nothing here does I/O.

locator.py       `Locator`, which sorts bearings by channel and node
channel.py       one frequency's bearings, and what they show; `fix.py` and `trail.py` hold that
log.py           one node's bearings on one channel, in bounded memory
rays.py          logs as a few lines of bearing, with errors that can be trusted
stays.py         the places where a node stood, and what it hears at each
peaks.py         the directions that last, at one place; `motion.py` has those that sweep
likelihood.py    how well the rays fit an emitter at a point
candidates.py    the places to try
explanations.py  how many emitters there are; `doubts.py` tells which could be ghosts
ways.py          what the fit reveals about a moving node's errors, and an emitter's speed
region.py        where each probably is
surface.py       the plane and the ellipsoid
"""
