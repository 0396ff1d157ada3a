"""Maximum-likelihood fitting of spherical waves, which both estimators stand on.

Positions in this package are relative to the centroid of the points, where a wave's parameters
are least correlated. `reporting` moves them to the origin.
"""
