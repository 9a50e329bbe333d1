"""Finding states and prices among the saved rows of a hook's table."""

import numpy as np

from hetmacro.arrays import Array, Numbers


def find_rows(pairs: list[tuple[Array, Numbers]]) -> Array | None:
    """Return the row of each entry, or None if one was not saved.

    Each pair has a saved column, and the values that are wanted of it.
    """
    if not pairs:
        return np.zeros((), int)
    columns = [(saved.astype(float), np.asarray(given, float)) for saved, given in pairs]
    # One irrational mix of the columns tells the rows apart.
    weights = [np.exp(np.sin(i + 1)) / (np.abs(x).max() or 1) for i, (x, _) in enumerate(columns)]
    keys, wanted = (sum(w * p[i] for w, p in zip(weights, columns, strict=True)) for i in (0, 1))
    order = np.argsort(keys)
    ranked = np.asarray(keys)[order]
    row = order[np.searchsorted((ranked[1:] + ranked[:-1]) / 2, wanted)]
    found = all(np.allclose(saved[row], given, rtol=1e-11, atol=1e-13) for saved, given in columns)
    return row if found else None
