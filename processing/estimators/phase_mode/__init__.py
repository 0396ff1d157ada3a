"""The toric-array beamformer of Ramírez-Arroyo et al., doi:10.1109/TWC.2024.3377539.

Equation numbers are the paper's.
"""
