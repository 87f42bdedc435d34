"""Reading an artifact's size from a frame in which some sensors are damaged."""

from streamclean.kernels.guard import SOUND, Damage
from streamclean.kernels.jit import Floats, kernel, summing_kernel

_MOST_PREDICTED = 8  # damaged sensors in one sample; with more, it passes through uncleaned
_SWEEPS = 4


@summing_kernel
def dot(a: Floats, b: Floats) -> float:
    """The sum of products over the length of `a`."""
    total = 0.0
    for c in range(len(a)):
        total += a[c] * b[c]
    return total


@kernel
def predict_damaged(frame: Floats, codes: Damage, weights: Floats, predictors: Floats) -> bool:
    """Replace the damaged sensors that `weights` (n_sensors,) read; False if they are too many."""
    n_damaged = n_read = 0
    for c in range(len(weights)):
        n_read += weights[c] != 0
        n_damaged += weights[c] != 0 and codes[c] != SOUND
    if n_damaged > min(_MOST_PREDICTED, n_read // 3):
        return False
    for _ in range(min(n_damaged**2, _SWEEPS)):
        for c in range(len(weights)):
            if weights[c] != 0 and codes[c] != SOUND:
                frame[c] = dot(predictors[c], frame)
    return True
