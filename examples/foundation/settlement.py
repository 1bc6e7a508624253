"""Settlement of a strip foundation on sand over gravel (Valdebenito et al., example 2).

Plane strain, on the half to the right of the axis of symmetry. Units: N, m.

From the paper: the layers, the foundation's width, the limit, and the size of the model (160
quadrilaterals, 320 degrees of freedom). Ours: the width of the soil, the even mesh, the rollers
at its far side, and Poisson's ratios.
"""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee
from skfem import Basis, ElementQuad1, ElementVector, FacetBasis, LinearForm, MeshQuad
from skfem.models.elasticity import lame_parameters, linear_elasticity

SAND, GRAVEL = 9.0, 21.0  # thicknesses, over rigid rock
HALF_FOUNDATION, HALF_SOIL = 5.0, 40.0
POISSON = {"sand": 0.3, "gravel": 0.25}
LIMIT = 0.07

mesh = MeshQuad.init_tensor(np.linspace(0, HALF_SOIL, 17), np.linspace(-SAND - GRAVEL, 0, 11))
mesh = mesh.with_subdomains({"sand": lambda x: x[1] > -SAND, "gravel": lambda x: x[1] < -SAND})
element = ElementVector(ElementQuad1())
basis = Basis(mesh, element)

rock = basis.get_dofs(lambda x: np.isclose(x[1], -SAND - GRAVEL)).all()
sides = basis.get_dofs(lambda x: np.isclose(x[0], 0) | np.isclose(x[0], HALF_SOIL)).all("u^1")
free = basis.complement_dofs(np.concatenate([rock, sides]))

# Stiffness is linear in each modulus, so each layer is assembled once, for a modulus of one.
layers = [
    linear_elasticity(*lame_parameters(1.0, ratio)).assemble(Basis(mesh, element, elements=name))
    for name, ratio in POISSON.items()
]
free = free[reverse_cuthill_mckee(sum(layers)[free][:, free], symmetric_mode=True)]
layers = [layer[free][:, free] for layer in layers]
width = int(sum(layers).todia().offsets.max())
sand, gravel = (
    np.array([np.pad(layer.diagonal(-k), (0, k)) for k in range(width + 1)]) for layer in layers
)

loaded = mesh.facets_satisfying(lambda x: np.isclose(x[1], 0) & (x[0] < HALF_FOUNDATION))
pressure = LinearForm(lambda v, w: -v[1]).assemble(FacetBasis(mesh, element, facets=loaded))[free]
centre = list(free).index(basis.nodal_dofs[1, np.hypot(*mesh.p).argmin()])


def settlement(E1: float, E2: float, q: float) -> float:
    """How far the centre sinks, from the moduli of sand and gravel and the pressure."""
    return -float(solveh_banded(E1 * sand + E2 * gravel, q * pressure, lower=True)[centre])


def g(E1: float, E2: float, q: float) -> float:
    return LIMIT - settlement(E1, E2, q)
