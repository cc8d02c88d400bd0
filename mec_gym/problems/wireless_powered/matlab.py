"""The `.mat` files of DROO, whose `input_h` holds a row of gains for each frame."""

import math
from pathlib import Path

from mec_gym.core.model import Reading
from mec_gym.errors import InputError
from mec_gym.schema.limits import FILE_BYTES, SET_VALUES, at_most

_GAINS = "input_h"


def read_gains(path: Path) -> Reading:
    """The gains. Their size is checked before they are unpacked, and nothing else is."""
    from scipy.io import loadmat, whosmat

    try:
        at_most("the file's size in bytes", path.stat().st_size, FILE_BYTES)
        listed = {name: (shape, kind) for name, shape, kind in whosmat(str(path), appendmat=False)}
        if _GAINS not in listed:
            raise InputError(f"it has no variable {_GAINS}, only: {', '.join(listed) or 'none'}")
        shape, kind = listed[_GAINS]
        at_most(f"the size of {_GAINS}", math.prod(shape), SET_VALUES)
        if len(shape) != 2 or kind not in ("double", "single"):
            raise InputError(f"{_GAINS} must be a matrix of numbers, with a row for each frame")
        gains = loadmat(str(path), appendmat=False, variable_names=[_GAINS])[_GAINS]
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("this is MATLAB's format 7.3; save it again with -v7") from None
    except Exception as error:  # a damaged file can raise nearly anything
        reason = getattr(error, "strerror", None) or "it is damaged, or no MATLAB file"
        raise InputError(f"cannot read the file: {reason}") from None
    if gains.dtype.kind != "f":
        raise InputError(f"{_GAINS} is complex; give power gains, abs(h).^2")
    ignored = tuple(name for name in listed if name != _GAINS)
    return Reading({"gain": gains}, (f"{_GAINS} as gain",), ignored)
