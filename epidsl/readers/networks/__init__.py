"""Networks from files: edge lists, matrices, and the formats of graph programs."""
