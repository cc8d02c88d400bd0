"""What a value may be: units, fields, distributions, limits and batches of instances."""
