"""Numbers as JSON can carry them."""

import math


def finite(value: float | None, digits: int | None = 3) -> float | None:
    """`value` to so many decimals, or to 4 figures without `digits`; `None` if it is unknown."""
    if value is None or not math.isfinite(value):
        return None
    return float(f"{value:.4g}") if digits is None else round(value, digits)
