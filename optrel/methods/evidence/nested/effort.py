"""How hard the searches and the integrals work."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    """One grade of effort. Nesting multiplies costs, so a deep nest takes a lower grade."""

    grid: tuple[int, int, int]  # points on each axis of a box of one, two and three dimensions
    starts: int  # local searches in each box
    table: int  # combinations of candidate points that are tabulated for each joint focal set
    restarts: int  # searches of that table
    sweeps: int  # in which coupled choices are improved in turn
    spacing: float  # between the first nodes of an integral, in standard deviations
    samples: int  # of an integral that is sampled during a search
    tolerance: float  # relative


EFFORTS = (
    Effort((5, 3, 2), 1, 125, 24, 1, 1.5, 32, 2e-3),
    Effort((7, 4, 3), 2, 350, 32, 3, 0.75, 64, 3e-4),
    Effort((13, 7, 4), 3, 750, 48, 6, 0.4, 192, 5e-5),
    Effort((33, 13, 7), 4, 2500, 128, 12, 0.2, 512, 1e-5),
    Effort((129, 33, 11), 6, 10000, 256, 24, 0.05, 1024, 1e-6),
)
