"""What the scores say of a run's health, and what helps."""

from collections.abc import Sequence
from typing import Any

OVERCONFIDENT = 3.0  # chi-square for each reading
COLLAPSED = 0.25  # a field's spread over the prior's
UNFITTED = 3.0  # a smoother's mean squared misfit, in errors


def remedy(is_automatic: bool) -> str:
    """What helps a small ensemble, given whether its localization is automatic already."""
    return "more members" if is_automatic else 'assimilation.localization = "auto", and then more members'


def outgrown(chi_square: float, is_automatic: bool) -> str:
    """The warning for an ensemble whose innovations are too large for its spread."""
    return (
        f"the innovations have outgrown the spread (chi-square {chi_square:.1f} a reading, where 1 is honest): "
        f"the ensemble is too sure of itself. Try {remedy(is_automatic)}; check the errors, the prior and the model"
    )


def in_conflict(site: str, offset: float, units: str) -> str:
    """The warning for a site that has lost its weight."""
    suspects = "rating, unit and place" if units.endswith("-1") else "datum, place and layer"
    return (
        f"site {site} is in conflict with the prior and its neighbours: it reads about {abs(offset):.3g} {units} too "
        f"{'high' if offset > 0 else 'low'}, and has lost its weight. Check its {suspects}"
    )


def held_back(name: str, count: int) -> str:
    """The warning for a parameter that updates have carried far outside its prior."""
    return (
        f"an update carried {name} far outside its prior, and values were held back ({count}, over all members and "
        "updates). The readings ask for what the prior rules out; check the sites, errors, prior and boundaries"
    )


def unconverged(misfits: Sequence[float], is_automatic: bool) -> str:
    """The warning for a smoother that has ended far from the readings."""
    *earlier, last = misfits
    if last < 0.8 * min(earlier, default=0):
        advice = f"It is still falling, so give more assimilation.iterations than these {len(earlier)}"
    else:
        course = (
            f"has risen from {min(earlier):.3g}"
            if last > 1.5 * min(earlier, default=last)
            else "falls no further"
        )
        advice = f"It {course}. Check the reading errors, the prior and the model; try {remedy(is_automatic)}"
    return f"the smoother has not converged: its mean squared misfit ends at {last:.3g}, where 1 is a fit. {advice}"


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
    is_automatic = "localization" in scores
    found += [
        in_conflict(site, offset, scores["site_units"].get(site, scores["length_unit"]))
        for site, offset in scores["conflicts"].items()
    ]
    found += [held_back(name, count) for name, count in scores["held_back"].items()]
    if (chi_square := scores["innovations"].get("chi_square_per_reading", 0)) > OVERCONFIDENT:
        found.append(outgrown(chi_square, is_automatic))
    fit = scores["readings"].get("assimilated", {}).get("analysis", {})
    misfits = scores.get("iterations", {}).get("misfit", [])
    if scores["method"] == "esmda" and fit and misfits and misfits[-1] > UNFITTED:
        found.append(unconverged(misfits, is_automatic))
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
                f"which heads can seldom justify. Try {remedy(is_automatic)}"
            )
    return found
