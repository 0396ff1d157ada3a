"""Turn a finished fit into an estimate, with its errors and its warnings."""
