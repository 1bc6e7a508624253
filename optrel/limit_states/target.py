"""The reliability that a structure has to reach."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from optrel.errors import InputError
from optrel.inputs.numbers import finite, positive, switch


@dataclass(frozen=True, kw_only=True, repr=False)
class Target:
    """What the cautious bound has to meet. Give one of `beta`, `pf` and `eta`.

    Parameters
    ----------
    beta : float, optional
        The least reliability index. With the method `form` it is Hasofer and Lind's, and
        otherwise −Φ⁻¹(p_F).
    pf : float, optional
        The greatest failure probability.
    eta : float, optional
        The least non-probabilistic index.
    each_mode : bool
        Whether each failure mode has to meet it. By default the system has to.

    Examples
    --------
    >>> Target(beta=3.8, each_mode=True)
    Target(beta=3.8, each_mode=True)
    >>> round(Target(pf=1e-3).index, 3)
    3.09
    """

    beta: float | None = None
    pf: float | None = None
    eta: float | None = None
    each_mode: bool = False

    def __post_init__(self) -> None:
        if len(given := self._given()) != 1:
            raise InputError("a target needs exactly one of beta, pf and eta")
        ((key, value),) = given.items()
        number = (finite if key == "beta" else positive)(f"the target's {key}", value)
        if key == "pf" and number >= 1:
            raise InputError(f"the target's pf must be below 1, not {number:g}")
        object.__setattr__(self, key, number)
        object.__setattr__(self, "each_mode", switch("the target's each_mode", self.each_mode))

    @property
    def index(self) -> float:
        """The least index that meets the target: β, −Φ⁻¹(pf) or η."""
        (value,) = self._given().values()
        return value if self.pf is None else -NormalDist().inv_cdf(value)

    @property
    def probability(self) -> float | None:
        """The greatest p_F that meets the target: pf or Φ(−β). A target for η has none."""
        return self.pf if self.beta is None else math.erfc(self.beta / math.sqrt(2)) / 2

    def _given(self) -> dict[str, float]:
        values = {"beta": self.beta, "pf": self.pf, "eta": self.eta}
        return {key: value for key, value in values.items() if value is not None}

    def __repr__(self) -> str:
        ((key, value),) = self._given().items()
        return f"Target({key}={value!r}{', each_mode=True' * self.each_mode})"
