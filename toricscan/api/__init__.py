"""The public functions that plan, measure, estimate, describe and convert one scan."""
