"""What a scan is: conventions, array geometry, the plan, the scan file and other formats."""
