"""Two scans of one scene, with the probe turned between them, and one set of paths."""
