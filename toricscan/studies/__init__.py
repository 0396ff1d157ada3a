"""The studies as files: a picture and a table of each."""
