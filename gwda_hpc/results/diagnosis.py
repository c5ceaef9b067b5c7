"""What the scores say of a run's health, and what helps."""

from typing import Any

OVERCONFIDENT = 3.0  # chi-square for each reading
COLLAPSED = 0.25  # a field's spread over the prior's
REMEDIES = "more members, assimilation.localization, inflation or relaxation"


def outgrown(chi_square: float) -> str:
    """The warning for an ensemble whose innovations are too large for its spread."""
    return (
        f"the innovations have outgrown the spread (chi-square {chi_square:.1f} a reading, where 1 is honest): "
        f"the ensemble is too sure of itself. Try {REMEDIES}; check the reading errors, the prior and the model"
    )


def diagnose(scores: dict[str, Any]) -> list[str]:
    """The warnings that a run's scores call for, with their remedies: too little spread, or a poor fit."""
    best = max(weights, key=weights.get) if (weights := scores.get("model_weights")) else None
    found = (
        [f"{best}: {warning}" for warning in scores["models"].get(best, {}).get("warnings", ())]
        if best
        else []
    )
    if (chi_square := scores["innovations"].get("chi_square_per_reading", 0)) > OVERCONFIDENT:
        found.append(outgrown(chi_square))
    fit = scores["readings"].get("assimilated", {}).get("analysis", {})
    if "iterations" in scores and (coverage := fit.get("coverage", 1)) < 0.7:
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
