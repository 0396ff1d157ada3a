"""The numbers of the paper's figures, and of two studies of our own.

Each study is a function of a `Setup` and a `Progress`. Sweeps are worked out a ring at a time.
"""
