"""What a run stores: its config, weights and checkpoints."""
