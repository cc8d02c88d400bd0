"""`python -m mec_experiments` is the `mec-gym` command."""

from mec_experiments.cli import main

if __name__ == "__main__":
    main()
