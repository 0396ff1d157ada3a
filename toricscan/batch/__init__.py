"""A campaign's scans as jobs, run on this computer or on a cluster, and their saved results.

Jobs and answers are small, plain JSON values: whoever runs a job reads the scan itself.
"""
