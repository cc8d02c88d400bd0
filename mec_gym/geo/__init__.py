"""Places on the Earth, and the cells of a network."""
