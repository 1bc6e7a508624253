"""What one local or global solve of an index gives."""

from dataclasses import dataclass

from optrel.estimators.design_points.point import DesignPoint
from optrel.results.bound import Status


@dataclass(frozen=True)
class Found:
    """The design point at the best θ. `limit` is a proved limit of the signed index."""

    point: DesignPoint
    status: Status
    limit: float | None = None
    message: str = ""
