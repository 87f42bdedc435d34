import pytest

from streamclean import InputError
from streamclean.feedback.bands import USUAL, Bands


@pytest.mark.parametrize(
    "text",
    [
        "alpha,low=12.5-15,theta/beta",
        " Alpha ; low = 12.5 \u2013 15 Hz , THETA / beta,",
        "alpha low:12.5:15 theta/beta",
        ["alpha", "low:12.5-15", "theta/beta"],
    ],
)
def test_bands_as_people_type_them(text):
    bands = Bands(text)
    assert bands.edges == {"alpha": (8, 12), "low": (12.5, 15), "theta": (4, 8), "beta": (13, 30)}
    assert bands.ratios == (("theta", "beta"),)


def test_own_edges_replace_the_usual_ones_also_in_ratios():
    assert Bands().edges == USUAL
    assert Bands("usual,beta=15-25,theta/beta").edges == USUAL | {"beta": (15, 25)}
    assert Bands("7-9").edges == {"7-9": (7, 9)}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bands": "alhpa"}, "did you mean 'alpha'"),
        ({"bands": "a=12-8"}, "lower edge first"),
        ({"bands": "a=0-4"}, "0.1 Hz or more"),
        ({"bands": "a=7,5-12"}, "points in 7.5"),
        ({"bands": "a=1-4,a=2-5"}, "twice"),
        ({"bands": "theta/"}, "two bands"),
        ({"bands": "a*=1-4"}, "letters"),
        ({"bands": "usable=1-4"}, "cannot be named"),
        ({"bands": ""}, "There are 0"),
        ({"bands": {"a": (1, float("nan"))}}, "expected"),
        ({"bands": {"a": "48"}}, "two edges"),
        ({"bands": (8, 12)}, "names and edges"),
        ({"baseline": 0}, "baseline is 0"),
        ({"smoothing": float("nan")}, "smoothing is nan"),
    ],
)
def test_bad_bands_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Bands(**arguments)
