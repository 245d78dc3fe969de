"""What is done to every image, checked before any is opened."""

from dataclasses import replace
from typing import NamedTuple

from cassimg.errors import CassimgError, OptionError
from cassimg.images import Loading
from cassimg.methods import find_method
from cassimg.pipeline import Options
from cassimg.studies.grid import Methods, Run, Snrs, first_seed, make_grid


class Plan(NamedTuple):
    """Everything but the image that a row depends on."""

    grid: dict[Run, Options]
    trials: int
    seed: int
    loading: Loading

    @property
    def runs(self) -> list[Run]:
        """Each SNR and, within it, each method."""
        return list(self.grid)

    @property
    def has_functions(self) -> bool:
        """Whether a method was given as a function, and not by name."""
        return any(callable(options.method) for options in self.grid.values())


def make_plan(method: Methods, snr: Snrs, trials: int, loading: Loading, sensing: Options) -> Plan:
    """Check the options of `evaluate`, as far as that can be done without the images."""
    grid: dict[Run, Options] = {}
    for run, options in make_grid(method, snr, trials, sensing):
        _check_size(options, loading)
        earlier = grid.setdefault(run, replace(options, seed=0))
        if find_method(earlier.method).run != find_method(options.method).run:
            raise OptionError(
                f"two methods are both called {run.method}; give each function its own __name__"
            )
    return Plan(grid, int(trials), first_seed(sensing.seed), loading)


def _check_size(options: Options, loading: Loading) -> None:
    """Refuse options that suit neither a gray nor a colour image of the chosen size."""
    if loading.target is None:
        return
    shapes = [loading.target] if loading.gray else [loading.target, (*loading.target, 3)]
    for shape in shapes:
        try:
            options.fit(options.basis(shape).size)
        except CassimgError:
            if shape == shapes[-1]:
                raise
        else:
            return
