"""The report: a scan and its paths, as a file to keep."""
