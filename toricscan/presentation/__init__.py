"""The tables, phrases and pictures that the terminal, the window and the report share."""
