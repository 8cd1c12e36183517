"""What Choiruddin et al. report for Barro Colorado Island. These are for comparison only."""

from typing import Any

# The census's codes, and the names that the paper uses. tet2pa is now Protium stevensonii.
NAMES = {
    "psycho": "Psychotria horizontalis",
    "protte": "Protium tenuifolium",
    "cappfr": "Capparis frondosa",
    "protpa": "Protium panamense",
    "swars2": "Swartzia simplex",
    "hirttr": "Hirtella triandra",
    "tet2pa": "Tetragastris panamensis",
    "gar2in": "Garcinia intermedia",
    "mourmy": "Mouriri myrtilloides",
}
ONE_FAMILY = ("protte", "protpa", "tet2pa")

# Nine species. The paper settles on CHOICE_9 by eye; its ridge minimum is at a larger q.
CHOICE_9: dict[str, Any] = {"q": 4, "lam": 0.29, "xi": 0.0}
RIDGE_9 = {"q": 9}
LASSO_9 = {"q": 8, "lam": 0.11, "effective_q": 3}
UNPENALISED_9 = {"q": 1, "runner_up": 4}
CV_HOURS_9, FIT_SECONDS_9 = 2.4, 16

# 86 species, at the minimum of the paper's cross-validation.
CHOICE_86: dict[str, Any] = {"q": 4, "lam": 1.94, "xi": 0.5}
CORRELATION_EDGES = (-1, -0.5, -0.2, 0, 0.2, 0.5, 1)
TABLE_7 = {"Y": (2, 6, 9, 13, 22, 48), "Z": (0, 2, 15, 60, 19, 4)}  # per cent of pairs
PV_EDGES = (0, 0.25, 0.5, 0.75, 1)
TABLE_8 = (46, 20, 10, 10)  # species
ZEROS, PARAMETERS = 13, 507
CV_HOURS_86, FIT_SECONDS_86 = 7.6, 192
