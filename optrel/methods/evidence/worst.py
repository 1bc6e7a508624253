"""Under irrelevance: the choice of Z that attains a bound, as a function of x."""

from dataclasses import replace
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import Stopped
from optrel.methods.evidence.nested.expectation import Nest
from optrel.methods.evidence.nested.focal_elements import count_cells
from optrel.methods.evidence.plan import Plan, Request

_MOST_ROWS = 60
_MOST_CELLS = 400


def worst_case(plan: Plan, request: Request, nest: Nest, vector: Array) -> dict[str, Any]:
    """Rows of x, the extreme z or parameters of z there, and the probability q given that x.

    x runs through the chosen points of X's focal sets and, for each random variable, from three
    deviations below its median to three above.
    """
    margin, z, top = plan.margin, plan.z, nest.top
    if not z.theta.size or margin.free or count_cells(z.sources) > _MOST_CELLS:
        return {}
    if plan.samples_cells and plan.separate:
        return {}
    scores = plan.parts[0].scores
    steps = np.linspace(-3, 3, 13 if len(scores) == 1 else 5)
    offsets = (np.eye(len(scores))[:, None] * steps[:, None]).reshape(-1, max(len(scores), 1))
    offsets = np.unique(offsets, axis=0)[:_MOST_ROWS] if scores.size else np.zeros((1, 0))
    cells = np.argsort(-top.cells.masses, kind="stable")[: _MOST_ROWS // len(offsets)]
    rows = np.repeat(np.sort(cells), len(offsets))
    states = top.states(margin.blank(), vector[None], np.zeros(len(rows), int), rows)
    states[scores] = np.tile(offsets, (len(cells), 1)).T
    inputs = plan.run.evaluator.inputs
    basic = [i for i, name in enumerate(inputs) if name not in plan.run.problem.model_variables]
    x, distinct = np.unique(margin.inputs_at(states)[:, basic], axis=0, return_index=True)
    given = plan.conditional(replace(request, grade=min(request.grade, 2))).top
    try:
        chosen = given.search(states[:, distinct])
        found = given.value(states[:, distinct], chosen).clip(0, 1)
    except Stopped:
        return {}  # the bound itself is complete
    names, labels = [inputs[i] for i in basic], given.labels()
    table = zip(x.tolist(), chosen.tolist(), found.tolist(), strict=True)
    return {
        "worst": [
            {
                "x": dict(zip(names, own, strict=True)),
                "z": plan.run.space.stated(dict(zip(labels, points, strict=True))),
                "q": q,
            }
            for own, points, q in table
        ]
    }
