"""An 80-bar space truss under wind (Rao and Balu, example 2). Units: N, m.

From the paper: the count of bars, a random load and a fuzzy cross-section for each level, and the
limit of 0.15 m on the horizontal displacement of the top. Everything else was only in a figure, and
is ours: the shape, the bracing, Young's modulus and where the loads act.

The tower is square and tapers, on four pinned feet. Each of its five storeys has four legs, a ring
of four bars at its top, and two crossed diagonals in each face.
"""

import numpy as np

STOREYS, STOREY_HEIGHT = 5, 5.0
BASE, TOP = 4.0, 1.5  # widths
MODULUS = 210e9
LIMIT = 0.15

corners = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) / 2
nodes = np.array(
    [
        (*(width * corner), level * STOREY_HEIGHT)
        for level, width in enumerate(np.linspace(BASE, TOP, STOREYS + 1))
        for corner in corners
    ]
)
bars = np.array(
    [
        (4 * storey + first, 4 * storey + second)
        for storey in range(STOREYS)
        for a, b in ((0, 1), (1, 2), (2, 3), (3, 0))
        for first, second in ((a, a + 4), (a + 4, b + 4), (a, b + 4), (b, a + 4))
    ]
)

spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
lengths = np.linalg.norm(spans, axis=1)
# Each bar's elongation from the displacements of the nodes above the feet.
elongation = np.zeros((len(bars), len(nodes), 3))
elongation[np.arange(len(bars)), bars[:, 1]] = spans / lengths[:, None]
elongation[np.arange(len(bars)), bars[:, 0]] = -spans / lengths[:, None]
elongation = elongation[:, 4:].reshape(len(bars), -1)


def displacements(loads, areas):
    """A row for each free node. A level's load acts along x, shared among its corners."""
    axial = MODULUS * np.repeat(areas, len(bars) // STOREYS) / lengths
    stiffness = elongation.T @ (axial[:, None] * elongation)
    forces = np.zeros((4 * STOREYS, 3))
    forces[:, 0] = np.repeat(loads, 4) / 4
    return np.linalg.solve(stiffness, forces.ravel()).reshape(-1, 3)


def sway(loads, areas):
    """The greatest displacement along the wind of the four nodes at the top."""
    return np.abs(displacements(loads, areas)[-4:, 0]).max()


def g(P1, P2, P3, P4, P5, A1, A2, A3, A4, A5):
    return LIMIT - sway([P1, P2, P3, P4, P5], [A1, A2, A3, A4, A5])
