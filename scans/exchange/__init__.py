"""Other people's formats: Touchstone folders, MATLAB, NumPy and foreign HDF5.

No reader here unpickles or runs anything, and each checks sizes before it takes memory.
"""
