"""Matrix products that stay on one thread.

OpenBLAS shares a larger product among its threads, which is tens of times slower when the other cores are busy.
"""

import numpy as np

from certify.arithmetic.rounding import Floats

ONE_THREAD = 250_000  # multiplications


def dot(matrix: Floats, columns: Floats) -> Floats:
    """matrix @ columns, where the matrix may be a single row."""
    count = columns.shape[1]
    if matrix.size * count <= ONE_THREAD:
        result: Floats = matrix.dot(columns)
        return result
    result = np.empty((*matrix.shape[:-1], count))
    width = max(ONE_THREAD // matrix.size, 1)
    for start in range(0, count, width):
        np.matmul(matrix, columns[:, start : start + width], out=result[..., start : start + width])
    return result
