"""The two methods, and the matched filter that draws the default one's diagrams."""
