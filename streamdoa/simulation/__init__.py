"""Synthetic scenes, and the bound that no estimator beats."""
