"""What a method may spend."""

from typing import NamedTuple

from cassimg.errors import BudgetError

_ROUNDING = 1e-11


class Budget(NamedTuple):
    """An amount of sensing energy, the sum of the rows' squared norms, and a number of rows."""

    energy: float
    measurements: int

    def after(self, energy: float, measurements: int, *, total: "Budget") -> "Budget":
        """Return what is left of this part of `total` after a purchase, or refuse it."""
        if measurements > self.measurements:
            raise BudgetError(
                f"the method asked for {measurements} measurements with {self.measurements} of "
                f"its {total.measurements} left; ask for fewer, or allow more with `ratio`"
            )
        if not energy <= self.energy + _ROUNDING * total.energy:
            raise BudgetError(
                f"the method asked for an energy of {energy:.9g} with {self.energy:.9g} of "
                f"its {total.energy:.9g} left; use smaller amplitudes"
            )
        return Budget(max(0.0, self.energy - energy), self.measurements - measurements)
