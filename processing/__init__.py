"""From sweeps to paths: arrays in, results out."""
