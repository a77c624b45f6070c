"""Each track's signal, out of the samples. Open `separator.py` first.

separator.py     when each piece is due, and how pieces join
histories.py     which tracks get a piece, and where they were
masking.py       wideband: a mask and a filter for each track, in each frequency bin
nulling.py       one frequency: a beam for each track, with nulls. `leakage.py` deepens them.
separation.py    from the pipeline's segments to a separator for each stream and channel
"""
