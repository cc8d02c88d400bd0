"""Time series for a report's figures: each quantity of a declared model, by slot."""

from collections import defaultdict

from mec_gym.kernels.arrays import Array, Decision, stacked
from mec_gym.views.series import series_of

_SERIES_VALUES = 2**18  # for each quantity: the first episodes, which are as good a sample as any


class Series:
    """Gathered batch by batch."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Array]] = defaultdict(list)

    def add(self, log: Decision) -> None:
        """Take in the logs of a batch."""
        for name, values in series_of(log).items():
            room = max(1, _SERIES_VALUES // values.shape[1]) - sum(map(len, self._parts[name]))
            if room > 0:
                self._parts[name].append(values[:room])

    def by_name(self) -> dict[str, Array]:
        """By quantity, an array of episodes by slots."""
        return {name: stacked(parts) for name, parts in self._parts.items()}
