"""From a user's NumPy function to a graph, and so to exact sparse derivatives."""
