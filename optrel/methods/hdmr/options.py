"""The options of the method `hdmr`."""

from dataclasses import dataclass

from optrel.errors import InputError, choose
from optrel.inputs.numbers import positive, switch, whole

_CHOICES = {
    "scheme": ("ff", "sf"),
    "components": ("auto", "quadratic", "linear"),
    "axes": ("auto", "original", "rotated"),
    "integration": ("auto", "fft", "monte-carlo"),
}


@dataclass(frozen=True)
class Options:
    """How the cuts are laid, integrated and checked. docs/hdmr.md explains each."""

    scheme: str = "ff"
    points: int = 7
    references: int | None = None
    components: str = "auto"
    axes: str = "auto"
    integration: str = "auto"
    check: bool = True
    tolerance: float = 0.1

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            key: choose(key, getattr(self, key), choices) for key, choices in _CHOICES.items()
        }
        checked |= {
            "points": whole("points", self.points),
            "check": switch("check", self.check),
            "tolerance": positive("tolerance", self.tolerance),
        }
        if checked["points"] not in (3, 5, 7, 9):
            raise InputError(f"points must be 3, 5, 7 or 9, not {self.points}")
        if self.references is not None:
            checked["references"] = whole("references", self.references)
        if checked["axes"] == "rotated" and (self.references or checked["scheme"] == "sf"):
            raise InputError(
                "with axes rotated the design points are the reference points, so neither "
                "references nor the scheme sf applies"
            )
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    @property
    def aim(self) -> float:
        """The misfit above which a better fit is sought. Above `tolerance` there is a warning."""
        return self.tolerance / 4
