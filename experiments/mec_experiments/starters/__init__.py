"""The models that `mec-gym new` starts from. The help imports this, so it loads nothing else."""

TEMPLATES = ("three-tier", "queues", "caching", "one-shot")
