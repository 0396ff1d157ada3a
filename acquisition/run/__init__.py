"""One scan from start to end: the loop, its journal, and its checks on the way."""
