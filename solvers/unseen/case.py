"""A generated problem as plain data, and its text as a problem file and as a Python function."""

import hashlib
import json
from dataclasses import dataclass, field

import numpy as np

# A number, or the name of an imprecise quantity.
Parameter = float | str


@dataclass
class Variable:
    """A random variable. `options` holds `lower`, `upper` and `maximum_of`.

    A discrete one takes `outcomes` values from 0 up, and g is the same for any beyond the last.
    """

    family: str
    parameters: dict[str, Parameter]
    options: dict[str, float] = field(default_factory=dict)
    outcomes: int = 0


@dataclass
class Mode:
    """The formula of a margin, and that of the pivot's value at which the margin is zero."""

    margin: str
    root: str


@dataclass
class Case:
    """A problem whose every mode is monotone in one random variable, the `pivot`.

    `sign` is 1 where a large pivot fails, and -1 where a small one does. `quantities` holds the two
    ends of each interval, or the three or four corners of each fuzzy number. Those that g itself
    takes are listed in `inputs`. The system fails when every mode of one of the `cut_sets` does.
    """

    seed: int
    pivot: str = ""
    sign: int = 1
    variables: dict[str, Variable] = field(default_factory=dict)
    quantities: dict[str, tuple[float, ...]] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    constants: dict[str, float] = field(default_factory=dict)
    correlations: dict[tuple[str, str], Parameter] = field(default_factory=dict)
    modes: dict[str, Mode] = field(default_factory=dict)
    cut_sets: list[list[str]] = field(default_factory=list)
    features: set[str] = field(default_factory=set)

    @property
    def system(self) -> str:
        """The system as a formula of the modes."""

        def joined(function: str, terms: list[str]) -> str:
            return f"{function}({', '.join(terms)})" if len(terms) > 1 else terms[0]

        return joined("min", [joined("max", modes) for modes in self.cut_sets])

    def cut(self, alpha: float) -> np.ndarray:
        """The lower ends of the quantities at a level, and their upper ends."""
        ends = []
        for c in self.quantities.values():
            core = c if len(c) == 2 else (c[1], c[-2])
            outer = c[0], c[-1]
            ends.append([np.interp(alpha, (0, 1), pair) for pair in zip(outer, core, strict=True)])
        return np.array(ends).T

    def toml(self, model: str | None = None) -> str:
        """The problem file. With `model`, g is the function of `python()` in that file."""
        title = f"Generated problem {self.seed}: {', '.join(sorted(self.features))}"
        lines = [f'title = "{title}"']
        is_named = "named-modes" in self.features
        if is_named:
            lines.append(f'system = "{self._named_system()}"')
        margins = [f'{name} = "{mode.margin}"' for name, mode in self.modes.items()]
        if model:
            lines.append(f'limit_state.python = "{model}:g"')
        elif is_named:
            lines += ["", "[modes]", *margins]
        else:
            lines += [f'limit_state = "{self.system}"', "", "[definitions]", *margins]
        shared = [n for n in self.quantities if n not in self.inputs and "." not in n]
        if shared:
            lines += ["", "[parameters]", *(self._imprecise(n, n) for n in shared)]
        lines += ["", "[variables]", *(self._imprecise(n, n) for n in self.inputs)]
        lines += [f"{name} = {value!r}" for name, value in self.constants.items()]
        for name, variable in self.variables.items():
            keys = [self._entry(*e) for e in (variable.parameters | variable.options).items()]
            lines.append(f'{name} = {{ distribution = "{variable.family}", {", ".join(keys)} }}')
        for pair, rho in self.correlations.items():
            between = f"between = {json.dumps(pair)}"
            lines += ["", "[[correlations]]", between, self._entry("rho", rho)]
        return "\n".join(lines) + "\n"

    def python(self) -> str:
        """The source of g, a function of one point. Named modes come back as a dict."""
        answer = self.system
        if "named-modes" in self.features:
            answer = "{" + ", ".join(f'"{name}": {name}' for name in self.modes) + "}"
        lines = [
            "from math import cos, exp, hypot, log, radians, sin, sqrt\n\n",
            f"def g({', '.join([*self.variables, *self.inputs, *self.constants])}):",
            *(f"    {name} = {mode.margin}" for name, mode in self.modes.items()),
            f"    return {answer}",
        ]
        return "\n".join(lines) + "\n"

    def digest(self) -> str:
        """A fingerprint, by which a stored reference is known to be of this very problem."""
        return hashlib.sha256(self.toml().encode()).hexdigest()[:12]

    def _named_system(self) -> str:
        return next((k for k in ("series", "parallel") if k in self.features), self.system)

    def _imprecise(self, key: str, name: str) -> str:
        corners = self.quantities[name]
        return f"{key}.{'interval' if len(corners) == 2 else 'fuzzy'} = {list(corners)}"

    def _entry(self, key: str, value: Parameter) -> str:
        if isinstance(value, str) and "." in value:
            return self._imprecise(key, value)
        return f"{key} = {json.dumps(value)}"
