"""All that uses Numba's private names. `jit` imports it only with a tested release of Numba."""
