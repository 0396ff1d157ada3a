"""The rig on paper: where its axes go, in what order, and whether that is safe."""
