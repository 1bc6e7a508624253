"""What each method does and where it comes from, and what each status promises, for a checker.

The manual's list of references has each source in full.
"""

_FORM = "Hasofer and Lind (1974); Rackwitz and Fiessler (1978)"
_INTERVENING = "Valdebenito et al. (2020)"
# By the name that a result gives its method: what it does, and the reference.
METHODS = {
    "form": ("FORM: the limit state is replaced by its tangent plane at the design point.", _FORM),
    "sorm": (
        "SORM: FORM, corrected for the curvatures at the design point.",
        "Breitung (1984); Tvedt (1990)",
    ),
    "monte-carlo": (
        "Monte Carlo: the share of failures in a sample.",
        "Metropolis and Ulam (1949)",
    ),
    "importance": (
        "Importance sampling around the design points, with each sample weighted back.",
        "Melchers (1989)",
    ),
    "line": (
        "Line sampling: the probability of failure along random parallel lines.",
        "Koutsourelakis, Pradlwarter and Schuëller (2004)",
    ),
    "subset": (
        "Subset simulation: a product of conditional probabilities from Markov chains.",
        "Au and Beck (2001)",
    ),
    "quadrature": (
        "Numerical integration of the density over the failure domain.",
        "Davis and Rabinowitz (1984)",
    ),
    "linear": ("The index as a linear function of θ, from one reliability run.", _INTERVENING),
    "intervening": ("The index as a sum of powers of θ, from one reliability run.", _INTERVENING),
    "hdmr": (
        "Multicut-HDMR: the limit state as a sum of functions of one variable.",
        "Rao and Balu, Multicut-HDMR based reliability bounds estimation under mixed uncertainties",
    ),
    "adaptive": (
        "Adaptive Kriging: a surrogate of the limit state, refined where it decides a bound.",
        "Jones, Schonlau and Welch (1998); Echard, Gayton and Lemaire (2011)",
    ),
    "single-loop": (
        "θ and the nearest failure point are optimised together, by exchange for the max-min.",
        "Blankenship and Falk (1976); Xia et al. (2023)",
    ),
    "double-loop": (
        "A search over θ, with a search for the nearest failure point at each step.",
        "Hasofer and Lind (1974); Xia et al. (2023)",
    ),
    "sampling": ("The extremes of the index over random values of θ.", "Xia et al. (2023)"),
    "enumeration": (
        "Belief and plausibility, from the extremes of the limit state on each joint focal set.",
        "Dempster (1967); Shafer (1976)",
    ),
    "direct": ("The limit state itself is optimised over the cut.", "Möller, Graf and Beer (2000)"),
}
LEVELS = (
    "Each bound is the least or the greatest value over all imprecise quantities θ in the cut at "
    "its level α: α-level optimisation (Möller, Graf and Beer, 2000)."
)
INDEPENDENCE = (
    "The notion of independence is {} (Fetz, Modelling uncertainties in limit state functions)."
)
SENSITIVITIES = "The sensitivities and importance factors follow Jafari and Jahani (2016)."
PROMISES = {
    "proved": "A global solver closed the gap between the value and its limit.",
    "converged": "The value was computed afresh, and an audit found no better point. There is no "
    "proof, so the true bound may lie further out.",
    "stopped": "The work ended early. The value is the best so far, and the true bound may lie "
    "far beyond it.",
    "failed": "There is no value. The warnings say why.",
}
LIMIT = (
    "The upper limit at the lowest level is proved by branch and bound on the formula: no θ of "
    "that cut gives a greater true failure probability. It assumes the inputs as stated, and the "
    "accuracy of the special functions."
)
SCOPE = (
    "A status speaks of the search for the bound. It does not cover the method's approximation, "
    "such as FORM's, nor the model and its inputs."
)
