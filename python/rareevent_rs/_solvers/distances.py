"""Shortest distances in a graph that is given as a sparse matrix."""

from typing import Any

import numpy as np

from .._checks import Floats


def distances(links: Any, origins: Any, **options: bool) -> Floats:
    """From the nearest of the origins to each row. The options are those of SciPy's `dijkstra`."""
    from scipy import sparse
    from scipy.sparse import csgraph

    links = links.tocsr()
    # SciPy 1.13 takes only 32-bit indices here.
    parts = links.data, links.indices.astype(np.int32), links.indptr.astype(np.int32)
    narrow = sparse.csr_array(parts, shape=links.shape)
    return np.asarray(csgraph.dijkstra(narrow, indices=origins, min_only=True, **options))
