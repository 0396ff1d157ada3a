"""Running a campaign: kinematics, visiting order, preflight, the loop and recovery."""
