"""The window. It only reads the scan file, so it can never disturb a running scan."""

from toricscan.packages import claim_package_names

# Only toricscan's own processes import this package, and each does so first.
claim_package_names()
