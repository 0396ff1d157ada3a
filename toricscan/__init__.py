"""toricscan: scan a torus with a network analyzer, and find every radio path."""
