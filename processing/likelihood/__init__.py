"""Fit given waves, and the rig, to a scan by maximum likelihood.

Waves are referred to the centroid of the points, where their parameters are least correlated.
`reporting` moves them to the origin.
"""
