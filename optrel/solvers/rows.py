"""One compiled expression of a model, with its exact sparse derivatives."""

from functools import cached_property

from optrel.algebra import derivatives
from optrel.algebra.graph import KINKS, Node, ordered
from optrel.algebra.kernel import Kernel


class Row:
    """A graph whose symbols are slots of the model's vector of variables and parameters.

    Each kernel is compiled on first use, and then serves every level.
    """

    def __init__(self, graph: Node, is_variable: list[bool]) -> None:
        self.graph = graph
        nodes = ordered([graph])
        self.variables = sorted(
            {n.value for n in nodes if n.op == "symbol" and is_variable[n.value]}
        )
        self.is_smooth = not any(n.op in KINKS for n in nodes)
        self.is_algebraic = all(n.value.pure for n in nodes if n.op == "call")

    @cached_property
    def value(self) -> Kernel:
        return Kernel([self.graph])

    @cached_property
    def _slopes(self) -> dict[int, Node]:
        return derivatives.gradient(self.graph, self.variables)

    @cached_property
    def slope_slots(self) -> list[int]:
        return list(self._slopes)

    @cached_property
    def slopes(self) -> Kernel:
        """The first derivatives, in the order of `slope_slots`."""
        return Kernel(list(self._slopes.values()))

    @cached_property
    def _curvatures(self) -> dict[tuple[int, int], Node]:
        variables = set(self.variables)
        return {
            (i, j): second
            for i, slope in self._slopes.items()
            for j, second in derivatives.gradient(slope, variables).items()
            if j <= i
        }

    @cached_property
    def curvature_slots(self) -> list[tuple[int, int]]:
        return list(self._curvatures)

    @cached_property
    def curvatures(self) -> Kernel:
        """The lower triangle of second derivatives, in the order of `curvature_slots`."""
        return Kernel(list(self._curvatures.values()))
