import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from optrel.algebra.contraction import contracted
from optrel.algebra.graph import symbol

X, Y = symbol(0), symbol(1)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-900, 900), st.floats(0.01, 50))
def test_the_box_holds_a_disc_and_little_more(centre, radius):
    graph = (X - centre) ** 2 + Y**2
    lower, upper = contracted(graph, radius**2, np.full(2, -1e3), np.full(2, 1e3))
    for reach in (np.array([centre, 0]) - lower, upper - np.array([centre, 0])):
        assert (reach >= radius * (1 - 1e-9)).all()
        assert (reach <= 1.1 * radius).all()
