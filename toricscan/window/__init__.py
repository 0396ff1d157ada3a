"""The window. It only reads the scan file, so it can never disturb a running scan."""
