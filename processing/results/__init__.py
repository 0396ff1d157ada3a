"""What an estimator returns: paths, channel figures and diagrams."""
