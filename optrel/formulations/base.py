"""What every formulation offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Any

from optrel import limits
from optrel.errors import InputError, UnsupportedError, choose
from optrel.formulations.assembly import result_of
from optrel.formulations.progress import Report, announcer, reporter
from optrel.formulations.proof import Proof, Prove, checked
from optrel.formulations.sweep import sweep
from optrel.inputs.numbers import finite, is_number, listed, whole
from optrel.methods.base import Analysis, refuse_discrete
from optrel.problem import Problem, resolved
from optrel.programs.program import Program
from optrel.programs.run import Run
from optrel.results.bound import SIDES, Cut, Side
from optrel.results.result import Result
from optrel.solvers.base import Solver

DEFAULT_LEVELS = 11


class Formulation(ABC):
    """A quantity of a problem, to be bounded over each cut."""

    quantity: str
    _cautious: Side = "lower"  # the side that decides safety

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"{type(self).__name__} needs a Problem, not {problem!r}")
        self.problem = problem

    @abstractmethod
    def _analysis(self, run: Run) -> Analysis: ...

    def solve(
        self,
        *,
        solver: Solver | str = "auto",
        levels: int | None = None,
        alpha: float | Iterable[float] | None = None,
        rng: Any = None,
        max_calls: int | None = None,
        time_limit: float | None = None,
        workers: Any = None,
        cache: str | PathLike[str] | None = None,
        progress: bool | Report | None = None,
        side: str | None = None,
        prove: Prove = None,
    ) -> Result:
        """The lower and the upper bound at each level.

        Parameters
        ----------
        solver : str or Solver
            The back-end that searches over the imprecise quantities θ.
        levels : int, optional
            So many levels of α from 0 to 1: by default 11, or the one at 0 where nothing is fuzzy.
        alpha : float or sequence of float, optional
            The levels outright.
        rng : int or numpy.random.Generator, optional
            The seed. `result.seed` repeats the run.
        max_calls, time_limit : optional
            Calls of g, and seconds, after which the work ends with `stopped` bounds, as on Ctrl-C.
        workers : int, Executor or Dask Client, optional
            Where the calls of a black box are made.
        cache : path, optional
            A file that keeps the calls of a black box.
        progress : bool or callable, optional
            A function gets (bounds done, bounds in all). By default a bar shows on a terminal and
            in a notebook.
        side : {"lower", "upper"}, optional
            Only this side is solved, and the other is None.
        prove : float or bool, optional
            For the true p_F of a formula: work on until the `limit` of its upper bound at the
            lowest level is at most this factor times the value. False asks for no proof. By
            default a fixed effort is made, if the method and the solver are `auto`.

        Returns
        -------
        Result
        """
        alphas = self._alphas(levels, alpha)
        run = Run(
            self.problem,
            solver,
            rng=rng,
            workers=workers,
            cache=cache,
            max_calls=max_calls,
            time_limit=time_limit,
        )
        return self._solve(run, alphas, progress, side, prove)

    def program(self, alpha: float = 0.0, side: str = "upper", *, rng: Any = None) -> Program:
        """The Program of one bound, to read, extend, export or solve.

        Parameters
        ----------
        alpha : float
            The level.
        side : {"lower", "upper"}
            Which of its bounds.
        rng : int or numpy.random.Generator, optional
            The seed of any sample that the program rests on.
        """
        level, chosen = _level(alpha), choose("side", side, SIDES)
        analysis = self._analysis(Run(self.problem, rng=0 if rng is None else rng))
        analysis.prepare([level])
        program = analysis.program("lower" if chosen == "lower" else "upper")
        program.move_to(level)
        program.show()
        program.compiler.seal()
        return program

    def _solve(
        self,
        run: Run,
        alphas: list[float],
        progress: bool | Report | None,
        side: str | None = None,
        prove: Prove = None,
        analysis: Analysis | None = None,
    ) -> Result:
        with run, run.evaluator.single_threaded():
            sides, run.log.listener = self._sides(side), announcer(progress)
            analysis, varies = analysis or self._analysis(run), self._is_fuzzy()
            proof = self._proof(run, alphas[0], checked(prove), sides)
            with reporter(progress, run.budget) as report:
                cuts = sweep(analysis, alphas if varies else alphas[:1], report, sides, proof)
            cuts[0] = self._described(analysis, cuts[0])
            if not varies:
                run.log.details["same_at_every_level"] = True
                free = {key: replace(bound, calls=0) for key, bound in cuts[0].bounds.items()}
                cuts += [replace(cuts[0], alpha=level, **free) for level in alphas[1:]]
            return result_of(self.quantity, analysis, cuts)

    def _proof(self, run: Run, alpha: float, prove: Prove, sides: list[Side]) -> Proof | None:
        if prove:
            raise UnsupportedError(
                f"prove bounds the true failure probability, and not {self.quantity}; "
                "ask for the quantity pf"
            )
        return None

    def _described(self, analysis: Analysis, widest: Cut) -> Cut:
        """The widest cut, with what else an engineer reads off its cautious bound."""
        return widest

    def _sides(self, side: str | None) -> list[Side]:
        """Those that are wanted, the cautious one first."""
        wanted = SIDES if side is None else [choose("side", side, SIDES)]
        return sorted((own for own in SIDES if own in wanted), key=lambda s: s != self._cautious)

    def _is_fuzzy(self) -> bool:
        return resolved(self.problem).transform.space.is_fuzzy

    def _alphas(self, levels: int | None, alpha: Any) -> list[float]:
        if alpha is not None:
            if levels not in (None, DEFAULT_LEVELS):
                raise InputError("give either levels or alpha, not both")
            alphas = sorted(
                set(map(_level, [alpha] if is_number(alpha) else listed("alpha", alpha)))
            )
            count = len(alphas)
        else:
            default = DEFAULT_LEVELS if self._is_fuzzy() else 1
            count = default if levels is None else whole("levels", levels)
        if not 1 <= count <= limits.LEVELS:
            raise InputError(
                f"the levels of alpha must number from 1 to {limits.LEVELS:,}, not {count:,}"
            )
        return alphas if alpha is not None else [i / max(1, count - 1) for i in range(count)]

    def _refuse_evidence(self) -> None:
        if names := resolved(self.problem).evidence:
            raise UnsupportedError(
                f"'{names[0]}' is a random set or a free p-box, which has no {self.quantity}; "
                "ask for the quantity pf (FailureProbability) instead"
            )

    def _refuse_random(self) -> None:
        if names := resolved(self.problem).transform.random:
            raise UnsupportedError(
                f"'{names[0]}' is a random variable, and {self.quantity} takes none; ask for the "
                "quantity pf (FailureProbability) or beta (ReliabilityIndex) instead"
            )
        self._refuse_evidence()

    def _require_random(self) -> None:
        self._refuse_evidence()
        refuse_discrete(self.problem, self.quantity)
        if not resolved(self.problem).transform.random:
            raise UnsupportedError(
                f"{self.quantity} needs a random variable here, and the problem has none; ask for "
                "the quantity eta (NonProbabilisticIndex) or g (Response) instead"
            )


def _level(alpha: Any) -> float:
    level = finite("alpha", alpha)
    if not 0 <= level <= 1:
        raise InputError(f"alpha must lie between 0 and 1, not {level:g}")
    return level + 0.0
