"""What the scores say of a run's health, and what helps."""

from collections.abc import Sequence
from typing import Any

OVERCONFIDENT = 3.0  # chi-square for each reading
COLLAPSED = 0.25  # a field's spread over the prior's
UNFITTED = 3.0  # a smoother's mean squared misfit, in errors
REMEDIES = 'assimilation.localization = "auto", and then more members'


def outgrown(chi_square: float) -> str:
    """The warning for an ensemble whose innovations are too large for its spread."""
    return (
        f"the innovations have outgrown the spread (chi-square {chi_square:.1f} a reading, where 1 is honest): "
        f"the ensemble is too sure of itself. Try {REMEDIES}; check the reading errors, the prior and the model"
    )


def in_conflict(site: str, offset: float, units: str) -> str:
    """The warning for a site that has lost its weight."""
    return (
        f"site {site} is in conflict with the prior and its neighbours: it reads about {abs(offset):.3g} {units} too "
        f"{'high' if offset > 0 else 'low'}, and has lost its weight. Check its datum, place and layer"
    )


def held_back(name: str, count: int) -> str:
    """The warning for a parameter that updates have carried far outside its prior."""
    return (
        f"an update carried {name} far outside its prior, and {count} of its values were held back: the readings ask "
        "for what the prior rules out. Check the sites, their errors, the prior and the boundaries"
    )


def unconverged(misfits: Sequence[float]) -> str:
    """The warning for a smoother that has ended far from the readings."""
    is_falling = len(misfits) > 1 and misfits[-1] < 0.8 * misfits[-2]
    advice = (
        f"is still falling. Give it more assimilation.iterations than these {len(misfits) - 1}"
        if is_falling
        else f"falls no further. Check the reading errors, the prior and the model; try {REMEDIES}"
    )
    return f"the smoother has not converged: its mean squared misfit ends at {misfits[-1]:.3g}, not 1, and {advice}"


def as_chosen(localization: dict[str, Any], length: str) -> str:
    """What the automatic localization has chosen, in words."""
    relaxations = ", ".join(f"{share:.2f} for {name}" for name, share in localization["relaxation"].items())
    return f"automatic localization, in the median: a reach of {localization['reach']:g} {length}" + (
        f"; a relaxation of {relaxations}" * bool(relaxations)
    )


def diagnose(scores: dict[str, Any]) -> list[str]:
    """The warnings that a run's scores call for, with their remedies: too little spread, or a poor fit."""
    best = max(weights, key=weights.get) if (weights := scores.get("model_weights")) else None
    found = (
        [f"{best}: {warning}" for warning in scores["models"].get(best, {}).get("warnings", ())]
        if best
        else []
    )
    found += [
        in_conflict(site, offset, scores["length_unit"]) for site, offset in scores["conflicts"].items()
    ]
    found += [held_back(name, count) for name, count in scores["held_back"].items()]
    if (chi_square := scores["innovations"].get("chi_square_per_reading", 0)) > OVERCONFIDENT:
        found.append(outgrown(chi_square))
    fit = scores["readings"].get("assimilated", {}).get("analysis", {})
    misfits = scores.get("iterations", {}).get("misfit", [])
    if scores["method"] == "esmda" and fit and misfits and misfits[-1] > UNFITTED:
        found.append(unconverged(misfits))
    elif "iterations" in scores and (coverage := fit.get("coverage", 1)) < 0.7:
        found.append(
            f"only {coverage:.0%} of the assimilated readings lie in the members' 90% interval. "
            "Try more assimilation.iterations; check the reading errors, the prior and the model"
        )
    for name, parameter in scores["parameters"].items():
        left = parameter["posterior"]["spread"] / (parameter["prior"]["spread"] or 1)
        if parameter["kind"] == "field" and left < COLLAPSED:
            found.append(
                f"the spread of {name} has collapsed to {left:.0%} of the prior's, "
                f"which heads can seldom justify. Try {REMEDIES}"
            )
    return found
