"""Other people's formats: folders of sweeps, long tables, MATLAB, Octave, NumPy and HDF5.

No reader here unpickles or runs anything, and each checks sizes before it takes memory.
"""
