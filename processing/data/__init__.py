"""Sweeps on their way to an estimator: read in blocks, corrected and screened."""
