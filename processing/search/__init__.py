"""Decide what belongs in the model: which waves, and which flaws of the rig."""
