"""What the author of a problem writes: its model, its episodes and its solvers."""
