"""Our image, truth, rates and sites for the set-up of Li et al. (2011)."""

import numpy as np

from gwda_hpc.assimilation.streams import stream
from gwda_hpc.examples.fields import csv, npy, standard_map
from gwda_hpc.geostat.channels import channel_image
from gwda_hpc.geostat.covariance import Covariance
from gwda_hpc.geostat.facies import FaciesField

PARALLEL = """\
[[fixed_heads]]
name = "west"
edge = "west"
head = 0

[[fluxes]]
name = "east"
edge = "east"
rate = -270
"""
WELL = '[[wells]]\nname = "W{}"\nx = {}\ny = {}\nrate = {}\n'


def sections(number: int, scenario: str) -> dict[str, str]:
    """The parts of the case file that differ between the scenarios, by their names in the template."""
    places = [(x, y) for y in (37.5, 118.5, 202.5) for x in (46.5, 148.5, 253.5)]
    radial = "\n".join(WELL.format(n + 1, *place, 25 if n % 2 else -20) for n, place in enumerate(places))
    filtered = "normal_score = true\nopen_loop = false" + "\nlocalization = 80" * ("localized" in scenario)
    return {
        "title": f"Channels, S{number}: {scenario}",
        "boundaries": radial if "radial" in scenario else PARALLEL,
        "simulation": "multiple-point" if "right" in scenario else "indicator",
        "assimilation": 'method = "none"' if "no readings" in scenario else filtered,
    }


def data(few_sites: bool) -> dict[str, bytes]:
    """The example's data files, by name: the training image, the true field and the sites."""
    image, random = channel_image(stream(0, "training image")), stream(0, "true channels")
    sand = FaciesField(image[None], (1, 80, 100)).draw(random)[0]
    within = [
        mean + standard_map(Covariance("exponential", (24, 24, 1)), 80, 100, 3.0, random) for mean in (-2, 3)
    ]
    rows, columns = ((1, 3, 6, 8), (0, 1, 3, 4, 6, 7, 9, 10)) if few_sites else (range(10), range(11))
    sites = [(16.5 + 27 * column, 10.5 + 24 * row) for row in rows for column in columns] + [
        (139.5, 118.5)
    ] * (not few_sites)
    return {
        "channels.sgems": "\n".join(
            ["250 250 1", "1", "facies", *map(str, image[::-1].ravel()), ""]
        ).encode(),
        "truth.npy": npy(np.exp(np.choose(sand, within))),
        "sites.csv": csv("name,x,y", [(f"P{number:03}", *site) for number, site in enumerate(sites, 1)]),
    }
