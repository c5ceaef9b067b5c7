"""Shifts one site's datum in a twin, and compares the field with that of a run without the site."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from gwda_hpc import Case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "case", type=Path, help="with a field of conductivity; its own readings are set aside"
    )
    parser.add_argument("--offset", type=float, default=1.5)
    parser.add_argument("--sites", nargs="+", help="by default each in turn")
    parser.add_argument("--members", type=int)
    arguments = parser.parse_args()
    case = Case.load(arguments.case, {"ensemble.members": arguments.members} if arguments.members else {})

    with TemporaryDirectory() as name:
        folder = Path(name)
        case = case.changed({"twin.seed": 1, "observations.heads": []})
        twin = case.run(folder / "twin")
        with twin.open() as tree:
            truth, sites = np.log10(tree["truth/conductivity"].values), tree["site"].values
            readings = tree["readings"]
            table = pd.DataFrame(
                {
                    "time": readings["reading_time"],
                    "site": sites[readings["site_index"]],
                    "head": readings["value"],
                }
            )
            used = sites[tree["sites/verify"].values == 0]

        def run(heads: pd.DataFrame) -> tuple[float, dict[str, float]]:
            heads.to_csv(folder / "heads.csv", index=False)
            keys = {
                "twin": None,
                "observations.heads": str(folder / "heads.csv"),
                "assimilation.open_loop": False,
            }
            results = case.changed(keys).run(folder / "run", force=True)
            with results.open() as tree:
                miss = tree["summary/conductivity/posterior_mean"].values - truth
            return float(np.sqrt(np.nanmean(miss**2))), results.scores()["conflicts"]

        print(
            "| site | offset | named | RMSE of log10 K, over that without the site |",
            "| --- " * 4 + "|",
            sep="\n",
        )
        for site in arguments.sites or used:
            without, _ = run(table[table.site != site])
            for offset in arguments.offset, -arguments.offset:
                error, named = run(table.assign(head=table["head"] + offset * (table.site == site)))
                said = ", ".join(f"{name}: {found:+.2f}" for name, found in named.items())
                print(f"| {site} | {offset:+g} | {said} | {error / without:.2f} |", flush=True)


if __name__ == "__main__":
    main()
