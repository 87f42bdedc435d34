"""Shrinking muscle, pops and movement: `Suppressor` on the data path, `CalmWatch` on the worker."""
