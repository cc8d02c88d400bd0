"""What every process of `suites.forked` starts with. It has run nothing of mec-gym."""

import gc
import importlib

gc.disable()  # imports make millions of objects, and next to no garbage
for name in (
    *("scipy.stats", "scipy.optimize", "matplotlib.backends.backend_pdf", "distributed"),
    *("torch._dynamo", "torch.utils.tensorboard", "sb3_contrib", "mec_experiments.cli"),
    *("mec_agents.runs.training", "mec_experiments.sweeps.running"),
):
    importlib.import_module(name)
importlib.import_module("numba").njit(lambda: 0)()  # Numba sets itself up at its first call
gc.freeze()
gc.set_threshold(50_000)
gc.enable()
