"""The window. It only reads the scan file, and moves a rig only through `rig_server`."""

from toricscan.packages import claim_package_names

# Only toricscan's own processes import this package, and each does so first.
claim_package_names()
