"""The score of a model, and the fit of given paths and rigs to a measurement.

Paths are referred to the centroid of the first channel's points, where their parameters are least
correlated. `reporting` moves them to the origin.
"""
