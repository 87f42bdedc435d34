"""Words that the terminal, the monitor and the reports share."""

from collections.abc import Sequence

# What to do about each of `results.WARNING_REASONS`.
WARNING_ADVICE = {
    "mains": "Poor contact: part the hair, rub the skin, add gel or water.",
    "drift": "Press it on and let it settle. If it is sweat, cool the room.",
    "bridged": "Gel or sweat joins it to a neighbour: dry the skin between them.",
}


def a_few(items: Sequence[str], most: int = 3) -> str:
    """`Fp1, Fp2, F3 and 29 more`."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def signal_loss_warning(shares: dict[str, float], projector: str) -> str:
    """For the `signal_loss` of a status."""
    worst_first = sorted(shares, key=shares.__getitem__, reverse=True)
    losses = a_few([f"{shares[name]:.0%} at {name}" for name in worst_first])
    other = "" if projector == "gated" else ", or use --projector gated"
    return (
        f"An always-on projector takes much of the power, brain signal included: {losses}. "
        f"Train on another channel{other}."
    )
