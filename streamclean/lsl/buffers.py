"""How much of a stream may pile up, anywhere, before its oldest samples are dropped."""

MAX_BYTES = 128 * 2**20
_MAX_SECONDS = 360  # liblsl's default, which for 306 channels at 1 kHz is most of a gigabyte


def buffer_seconds(n_channels: int, sfreq: float) -> int:
    """The length of a buffer that stays within `MAX_BYTES` in double precision."""
    if not sfreq:  # liblsl then counts hundreds of samples.
        sfreq = 100.0
    return int(min(max(MAX_BYTES / (8 * n_channels * sfreq), 2), _MAX_SECONDS))
