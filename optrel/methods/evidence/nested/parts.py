"""The inputs split into the basic variables X and the model variables Z."""

from dataclasses import dataclass, replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError
from optrel.inputs.sets.random_sets import JointRandomSet, RandomSet
from optrel.methods.evidence.nested.choices import Group
from optrel.methods.evidence.nested.focal_elements import Source
from optrel.methods.evidence.nested.margin import Margin
from optrel.problem import Problem, resolved


def bodies(problem: Problem) -> list[JointRandomSet | tuple[str, RandomSet]]:
    """The random sets: the plain ones with their names, then the joint ones."""
    joint = {name for body in problem.random_sets for name in body.names}
    quantities = resolved(problem).transform.space.quantities.items()
    plain = [(n, q) for n, q in quantities if isinstance(q, RandomSet) and n not in joint]
    return [*plain, *problem.random_sets]


def model_side(problem: Problem, purpose: str) -> set[str]:
    """The names of Z: its variables and their parameters. Anything that ties it to X is refused."""
    transform, listed = resolved(problem).transform, set(problem.model_variables)
    if not listed:
        raise InputError(
            f"{purpose} needs model_variables: the inputs Z that stand for the error of the model. "
            "The basic variables X are irrelevant to them, so Z may be at its worst for each x. "
            'List them, as in model_variables = ["z"]'
        )
    users: dict[str, list[str]] = {name: [name] for name in transform.inputs}
    for name, sources in transform.sources.items():
        for source in sources.values():
            if isinstance(source, str):
                users.setdefault(source, [source] * (source in listed)).append(name)
    for variable, coordinates in transform.space.groups.items():
        users |= {name: [variable] for name in coordinates}
    ties = [(f"the correlation between '{a}' and '{b}'", [a, b]) for a, b in problem.correlations]
    ties += [(f"the shared quantity '{name}'", [name]) for name in users]
    ties += [("an ellipsoid", list(e.variables)) for e in problem.ellipsoids]
    ties += [("a joint random set", list(body.names)) for body in problem.random_sets]
    side = set(listed)
    for what, names in ties:
        tied = [user for name in names for user in users.get(name, [name] * (name in listed))]
        inside, outside = [n for n in tied if n in listed], [n for n in tied if n not in listed]
        if inside and outside:
            raise InputError(
                f"{what} contradicts {purpose}: it ties the model variable '{inside[0]}' to "
                f"the basic variable '{outside[0]}', and those have to be independent. Put both "
                "among the model_variables or neither, or use strong or random-set independence"
            )
        side.update(names if inside else ())
    return side


@dataclass(frozen=True, eq=False)
class Part:
    """Some of the inputs, as rows of a state."""

    theta: Array
    scores: Array  # the u of the random variables on which g depends
    free: Array  # the rows in θ of the free p-boxes on which g depends
    sources: tuple[Source, ...]

    @classmethod
    def of(cls, problem: Problem, margin: Margin, names: set[str]) -> "Part":
        def rows(kind: str, among: object) -> Array:
            own = [i for key, i in margin.row.items() if key[0] == kind and key[1] in names]
            return np.intersect1d(own, np.asarray(among)).astype(int)

        used, free = margin.rows_in(margin.g), [margin.row["theta", n] for n in margin.free]
        sources = [_source(margin, body) for body in bodies(problem)]
        own = tuple(source for source in sources if margin.names[source.rows[0]] in names)
        theta = rows("theta", np.arange(margin.first, margin.size))
        return cls(theta, rows("u", used), rows("theta", np.intersect1d(free, used)), own)

    def clipped(self, low: Array, high: Array) -> "Part":
        return replace(self, sources=tuple(source.clipped(low, high) for source in self.sources))

    def groups(self, given: tuple[Source, ...] = ()) -> list[Group]:
        """The choices under strong independence, made anew for each joint focal set of `given`."""
        groups = [Group(source.rows, (*given, source)) for source in self.sources]
        plain = np.setdiff1d(self.theta, np.concatenate([[], *(g.rows for g in groups)]))
        return groups + [Group(plain, given)] * bool(plain.size)


def _source(margin: Margin, body: JointRandomSet | tuple[str, RandomSet]) -> Source:
    if isinstance(body, JointRandomSet):
        names, ends = body.names, np.array([box for box, _ in body.focal_sets])
        masses = np.array([mass for _, mass in body.focal_sets])
    else:
        table = np.array(body[1].focal_sets)
        names, ends, masses = (body[0],), table[:, None, :2], table[:, 2]
    rows = np.array([margin.row["theta", name] for name in names])
    order = np.argsort(rows)
    return Source(rows[order], ends[:, order, 0], ends[:, order, 1], masses)
