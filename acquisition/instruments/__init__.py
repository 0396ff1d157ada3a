"""The connected analyzer and motion controllers, as a scan uses them."""
