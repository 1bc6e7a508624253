"""A fit's parameters as the user sees them, and its coordinates as they stand in θ."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from optrel.inputs.fits.region import Region
from optrel.inputs.sets.fuzzy import Fuzzy


@dataclass(frozen=True, init=False, repr=False, eq=False)
class _OfRegion(Fuzzy):
    region: Region
    place: int

    def __init__(self, region: Region, place: int) -> None:
        object.__setattr__(self, "region", region)
        object.__setattr__(self, "place", place)

    @property  # type: ignore[misc]
    def cuts(self) -> tuple[tuple[float, float, float], ...]:  # type: ignore[override]
        return (0.0, *self.cut(0.0)), (1.0, *self.cut(1.0))

    @classmethod
    def keys(cls, region: Region) -> tuple[str, ...]:
        raise NotImplementedError

    @classmethod
    def all_of(cls, region: Region, variable: str) -> dict[str, Any]:
        """Those of a variable, by their names."""
        return {f"{variable}.{key}": cls(region, i) for i, key in enumerate(cls.keys(region))}


class Fitted(_OfRegion):
    """One parameter of a fit. Its cuts are its ranges over the region, and may be unbounded."""

    @classmethod
    def keys(cls, region: Region) -> tuple[str, ...]:
        return region.keys

    def cut(self, alpha: float) -> tuple[float, float]:
        low, high = self.region.ranges(alpha)[:, self.place].tolist()
        return low, high

    def __repr__(self) -> str:
        return f"<{self.cut(1.0)[0]:.6g}, fitted to {self.region!r}>"


class Coordinate(_OfRegion):
    """One coordinate of a fit. Its cuts are the sides of the region's bounding boxes."""

    @classmethod
    def keys(cls, region: Region) -> tuple[str, ...]:
        return tuple(f"coordinate{i + 1}" for i in range(region.size))

    def cut(self, alpha: float) -> tuple[float, float]:
        low, high = self.region.box(alpha)[:, self.place].tolist()
        return low, high

    def __repr__(self) -> str:
        return f"<coordinate {self.place + 1} of the fit to {self.region!r}>"


Kind = TypeVar("Kind", bound=_OfRegion)


def regions_among(quantities: Mapping[str, Any], kind: type[Kind]) -> dict[str, Region]:
    """The region of each variable whose quantities of this kind are all here, by their names."""
    found = {}
    for name, quantity in quantities.items():
        if isinstance(quantity, kind):
            variable, region = name.rpartition(".")[0], quantity.region
            own = enumerate(map(quantities.get, kind.all_of(region, variable)))
            if all(isinstance(q, kind) and (q.region, q.place) == (region, i) for i, q in own):
                found[variable] = region
    return found
