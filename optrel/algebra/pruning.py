"""Graphs without their products with zero."""

from optrel.algebra.graph import Node, fold, rebuilt, scaled


def pruned(graph: Node) -> Node:
    """The graph without the terms 0·σ that u = 0 leaves. Their other factor must be defined."""

    def visit(current: Node, args: list[Node]) -> Node:
        return scaled(*args) if current.op == "mul" else rebuilt(current, args)

    return fold([graph], visit)[0]
