"""The flags for band power, which `run` and `clean` share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from streamclean.feedback.bands import Bands


def band_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Passes `bands: Bands`, or `None` if none of these flags is given."""

    @click.option(
        "--bands",
        multiple=True,
        metavar="A,B,...",
        help="Measure band power: usual, or bands and ratios such as alpha,smr=12-15,theta/beta.",
    )
    @click.option(
        "--band-channels", multiple=True, metavar="A,B,...", help="Of these channels only."
    )
    @click.option(
        "--baseline",
        type=float,
        metavar="SECONDS",
        help="Also give band power relative to this much first usable signal.",
    )
    @click.option(
        "--smoothing",
        type=float,
        metavar="SECONDS",
        help=f"Time constant of band power.  [default: {Bands.smoothing}]",
    )
    @click.option(
        "--hold/--no-hold",
        default=None,
        help="Hold band power while the eyes move.  [default: on]",
    )
    @wraps(command)
    def with_bands(
        bands: tuple[str, ...],
        band_channels: tuple[str, ...],
        baseline: float | None,
        smoothing: float | None,
        hold: bool | None,
        **arguments: Any,
    ) -> Any:
        names = [name.strip() for names in band_channels for name in names.split(",")]
        given: dict[str, Any] = {
            "bands": bands or None,
            "channels": list(filter(None, names)) or None,
            "baseline": baseline,
            "smoothing": smoothing,
            "hold": hold,
        }
        given = {name: value for name, value in given.items() if value is not None}
        return command(bands=Bands(**given) if given else None, **arguments)

    return with_bands
