"""The report: a scan and its paths, as a file to keep."""

from toricscan.report.writing import write_report

__all__ = ["write_report"]
