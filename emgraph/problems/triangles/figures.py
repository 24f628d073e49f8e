"""The summary of `triangles`. Sums are of whole numbers, so that batches cannot change them."""

import numpy as np

from emgraph.runtime.budget import Array

_UNIT = 2**52  # of a clustering coefficient


def _exact_sum(numbers: Array) -> int:
    return (int((numbers >> 32).sum()) << 32) + int((numbers & 0xFFFFFFFF).sum())


class Figures:
    def __init__(self) -> None:
        self._vertices = self._corners = self._wedges = self._clustering = 0

    def add(self, triangles: Array, clustering: Array, degrees: Array) -> None:
        wide = degrees.astype(np.uint64)
        self._vertices += len(triangles)
        self._corners += _exact_sum(triangles)
        self._wedges += _exact_sum(wide * (np.maximum(wide, 1) - np.uint64(1))) // 2
        self._clustering += _exact_sum(np.rint(clustering * _UNIT).astype(np.int64))

    def summary(self) -> dict[str, float]:
        return {
            "triangles": self._corners // 3,
            "global_clustering": self._corners / max(self._wedges, 1),
            "average_clustering": self._clustering / _UNIT / max(self._vertices, 1),
        }
