"""c-LARS-GIC: Algorithm 1 of Tabassum and Ollila, EUSIPCO 2018, for y = X·β + noise.

clars.py         step 1, the path of complex least-angle regression, in plain NumPy
gic.py           steps 2 and 3, the information criterion and the refit, in plain NumPy
grid_method.py   the same steps compiled, on `clars_kernel.py` and `dictionary.py`
"""
