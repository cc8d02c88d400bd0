"""How hot loops run: compilation, threads, prefetching, random numbers and array types."""
