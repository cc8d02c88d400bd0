"""The `.mat` files of DROO, whose `input_h` holds a row of gains for each frame."""

import functools
import math
import re
from pathlib import Path

import numpy as np

from mec_gym.core.model import Reading
from mec_gym.core.solver import Effort
from mec_gym.errors import InputError, warn
from mec_gym.kernels.arrays import Array
from mec_gym.problems.wireless_powered import search
from mec_gym.problems.wireless_powered.completion import complete
from mec_gym.problems.wireless_powered.model import Instance, score
from mec_gym.schema.limits import FILE_BYTES, SET_VALUES, at_most

_GAINS, _OPTIMA = "input_h", "output_obj"
_NUMBERS = re.compile(r"double|single|u?int\d+")
_TOLERANCE = 1e-3  # their search for the times stops early


def _verify(path: Path, stored: Array, inst: Instance, rows: Array) -> None:
    """Warn if a file's optima were found with other parameters than these instances have."""
    every = np.arange(len(rows))
    found = search.best(inst, Effort(every.astype(np.uint64)))
    ours = score(inst, every, complete(inst, every, found.choice))
    if (worst := np.fmax.reduce(np.abs(stored[rows] / ours - 1))) > _TOLERANCE:
        warn(
            f"{path}: its {_OPTIMA} does not follow from these parameters: it differs from the "
            f"best result here by up to {worst:.1%}. The file holds only the gains, so set the "
            "weights and the other parameters that it was made with"
        )


def read_gains(path: Path) -> Reading:
    """The gains. Sizes are checked before anything is unpacked."""
    from scipy.io import loadmat, whosmat

    try:
        at_most("the file's size in bytes", path.stat().st_size, FILE_BYTES)
        listed = {name: (shape, kind) for name, shape, kind in whosmat(str(path), appendmat=False)}
        if _GAINS not in listed:
            raise InputError(f"it has no variable {_GAINS}, only: {', '.join(listed) or 'none'}")
        shape, kind = listed[_GAINS]
        at_most(f"the size of {_GAINS}", math.prod(shape), SET_VALUES)
        if len(shape) != 2 or not _NUMBERS.fullmatch(kind):
            raise InputError(f"{_GAINS} must be a matrix of numbers, with a row for each frame")
        length, numbers = listed.get(_OPTIMA, ((), ""))
        has_optima = math.prod(length) == shape[0] and _NUMBERS.fullmatch(numbers)
        names = [_GAINS, _OPTIMA] if has_optima else [_GAINS]
        arrays = loadmat(str(path), appendmat=False, variable_names=names)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("this is MATLAB's format 7.3; save it again with -v7") from None
    except Exception as error:  # a damaged file can raise nearly anything
        reason = getattr(error, "strerror", None) or "it is damaged, or no MATLAB file"
        raise InputError(f"cannot read the file: {reason}") from None
    if (gains := arrays[_GAINS]).dtype.kind == "c":
        raise InputError(f"{_GAINS} is complex; give power gains, abs(h).^2")
    ignored = tuple(name for name in listed if name != _GAINS)
    verify = functools.partial(_verify, path, arrays[_OPTIMA].ravel()) if has_optima else None
    return Reading({"gain": gains}, (f"{_GAINS} as gain",), ignored, verify)
