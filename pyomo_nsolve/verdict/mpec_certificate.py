"""What kind of point of an MPEC a point is."""

from typing import NamedTuple

MOST_SHOWN = 5


class Certificate(NamedTuple):
    feasible: bool
    stationarity: str | None
    """The first of "S", "M", "C", "A" and "W" that was shown to hold."""
    b_stationary: bool | None
    """Whether no linearised branch descends from the point. None if not checked."""
    licq: bool | None
    """Whether MPEC-LICQ holds. None if not checked."""
    biactive: tuple[str, ...]
    """The conditions in which both sides are zero."""
    multipliers: dict[str, tuple[float, float]]
    """For each condition, of its variable and of its function. They are the rates at which the
    objective worsens as each side is raised from zero."""
    not_checked: tuple[str, ...] = ()
    """The checks that a limit cut short."""

    def __str__(self) -> str:
        if not self.feasible:
            return "The point is not feasible."
        answers = {True: "yes", False: "no", None: "not checked"}
        kind = self.stationarity or ("none shown" if "W" in self.not_checked else "none")
        if cut := [check for check in self.not_checked if check in ("S", "M", "C", "A", "W")]:
            kind += f" ({', '.join(cut)} not checked)"
        lines = [
            f"B-stationary: {answers[self.b_stationary]}. Strongest stationarity: {kind}. "
            f"MPEC-LICQ: {answers[self.licq]}. Biactive pairs: {len(self.biactive):,}."
        ]
        for name in self.biactive[:MOST_SHOWN]:
            pair = self.multipliers.get(name)
            lines.append(
                f"  {name}" + (f": multipliers {pair[0]:.6g}, {pair[1]:.6g}" if pair else "")
            )
        if len(self.biactive) > MOST_SHOWN:
            lines.append(f"  and {len(self.biactive) - MOST_SHOWN:,} more")
        return "\n".join(lines)
