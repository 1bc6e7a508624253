"""How hard the estimators work: one record of sizes for each kind of model."""

from dataclasses import dataclass, replace

from optrel.limit_states.evaluator import Evaluator

_AMPLE_CALLS = 100_000  # below this many calls left, a formula is searched like a black box


@dataclass(frozen=True)
class Effort:
    """Counts are of points at which g is evaluated, unless they name something else."""

    # Design points
    scans_densely: bool  # whether a scan follows hundreds of rays from end to end
    local_points: int  # local design points that are followed from θ to θ
    halvings: int  # of its steps, after which an HL-RF search gives up
    corner_steps: int  # of SLSQP, at a corner of the limit state
    # Failure regions
    looks_everywhere: bool  # whether each estimate looks hard for regions, or only the outermost
    scattered: int  # wide samples in which further regions may show
    restarts: int  # HL-RF searches at once, from failure points that no design point explains
    centre_steps: int  # of a search for a region's centre
    centre_tolerance: float  # in standard deviations
    # Sampling
    cov: float  # the default coefficient of variation
    rough_cov: float  # that of an estimate by which the widest cut is searched
    side_samples: int  # that tell whether failure or survival is the rarer
    pilot: int  # samples of one cross-entropy step
    least_samples: int  # before a variance is believed
    most_samples: float  # after which a goal is given up, in three variables
    subset_samples: int  # on each level of subset simulation
    check_samples: int  # the same, where it only cross-checks
    subset_levels: int
    annealing_samples: int
    blind_samples: int  # plain ones, where no search has found a failure point
    reuses_samples: bool  # whether calls are dear enough to be pooled
    # Lines and rays
    lines: int  # before their variance is believed
    line_step: float  # in standard deviations; 0 where a line is looked at in four places only
    root_tolerance: float  # in standard deviations
    rays: int  # on which p_F is followed as θ moves
    spare_rays: int  # times as many, where those leave a slope's sign open
    lattice_calls: float  # of one quadrature
    # The search over θ
    screening_steps: int  # of HL-RF at each screened θ


FORMULA = Effort(
    scans_densely=True,
    local_points=12,
    halvings=22,
    corner_steps=60,
    looks_everywhere=True,
    scattered=3000,
    restarts=24,
    centre_steps=14,
    centre_tolerance=0.05,
    cov=0.01,
    rough_cov=0.05,
    side_samples=100,
    pilot=1000,
    least_samples=4000,
    most_samples=3e7,
    subset_samples=2000,
    check_samples=500,
    subset_levels=60,
    annealing_samples=250,
    blind_samples=200_000,
    reuses_samples=False,
    lines=400,
    line_step=0.25,
    root_tolerance=1e-7,
    rays=64,
    spare_rays=4,
    lattice_calls=5e6,
    screening_steps=6,
)
VECTORIZED = replace(
    FORMULA,
    scans_densely=False,
    local_points=4,
    halvings=10,
    corner_steps=20,
    cov=0.05,
    least_samples=2000,
    subset_levels=25,
    line_step=0.5,
    root_tolerance=2e-3,
    screening_steps=4,
)
SCALAR = replace(
    VECTORIZED,
    looks_everywhere=False,
    scattered=1600,
    restarts=4,
    centre_steps=9,
    centre_tolerance=0.1,
    rough_cov=0.15,
    side_samples=12,
    pilot=100,
    least_samples=200,
    most_samples=1e6,
    subset_samples=300,
    check_samples=60,
    annealing_samples=150,
    blind_samples=1000,
    reuses_samples=True,
    lines=60,
    line_step=0.0,
    rays=10,
    spare_rays=3,
    lattice_calls=2e5,
    screening_steps=3,
)
_FORMULA_ON_A_BUDGET = replace(FORMULA, scans_densely=False, local_points=4)


def effort_for(evaluator: Evaluator) -> Effort:
    """The one place where the kind of model, and the calls that are left, decide the effort."""
    if not evaluator.is_algebraic:
        return VECTORIZED if evaluator.is_vectorized else SCALAR
    return FORMULA if evaluator.budget.calls_left > _AMPLE_CALLS else _FORMULA_ON_A_BUDGET
