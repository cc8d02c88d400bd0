"""`python -m mec_gym` hands over to the `mec-gym` command. Nothing imports this module."""

import runpy

if __name__ == "__main__":
    runpy.run_module("mec_experiments", run_name="__main__")
