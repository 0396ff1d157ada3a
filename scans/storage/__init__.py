"""The scan file: HDF5 laid out whole at creation, then filled by plain writes.

No HDF5 structure changes after creation, so the file opens at every instant, whatever kills the
writer. docs/file-format.md describes the layout.
"""
