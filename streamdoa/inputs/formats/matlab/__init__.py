"""MATLAB's and Octave's .mat."""
