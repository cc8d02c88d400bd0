"""Type aliases for arrays."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

Decision = dict[str, Array]
"""The decision variables of a batch, by name, batch first."""
