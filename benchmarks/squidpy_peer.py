"""Time squidpy on the points in one .npz file, and write its seconds and counts to another.

It imports nothing of ours, so that it runs in any environment that has squidpy.
"""

import sys
import time
from typing import Any

import anndata
import numpy as np
import pandas as pd
import squidpy as sq


def enrichment(data: anndata.AnnData, radius: float | None, shuffles: int = 1000) -> tuple[float, Any]:
    start = time.perf_counter()
    if radius is None:
        sq.gr.spatial_neighbors_knn(data)
    else:
        sq.gr.spatial_neighbors_radius(data, radius=radius)
    result = sq.gr.nhood_enrichment(
        data, "type", n_perms=shuffles, seed=0, copy=True, show_progress_bar=False
    )
    return time.perf_counter() - start, result.counts


def co_occurrence(data: anndata.AnnData, radii: Any) -> float:
    start = time.perf_counter()
    sq.gr.co_occurrence(data, "type", interval=radii, copy=True)
    return time.perf_counter() - start


def main() -> None:
    given = np.load(sys.argv[1])
    types = pd.DataFrame({"type": pd.Categorical(given["codes"])}).rename(index=str)
    data = anndata.AnnData(obs=types, obsm={"spatial": given["xy"]})
    # Short runs first, which compile its kernels.
    co_occurrence(data[:: data.n_obs // 500].copy(), given["radii"])
    enrichment(data, None, shuffles=10)
    seconds, counts = enrichment(data, float(given["radius"]))
    np.savez(
        sys.argv[2],
        counts=counts,
        squidpy_enrichment=seconds,
        squidpy_enrichment_nearest=enrichment(data, None)[0],
        squidpy_co_occurrence=co_occurrence(data, given["radii"]),
    )


if __name__ == "__main__":
    main()
