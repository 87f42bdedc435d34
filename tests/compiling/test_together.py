import pytest


def test_kernels_called_on_no_samples_are_ready_at_the_end(toy):
    code = """
from streamclean.compiling import progress, together
with together.compiled_together():
    print(total(np.empty(0)), len(total.signatures), count(np.ones(2)), len(count.signatures))
print(len(total.signatures), total(np.ones(3)), len(total.signatures), progress.compiled_share())
"""
    assert toy(code)[0].splitlines() == ["0.0 0 2 1", "1 6.0 1 None"]


def test_a_helper_compiles_for_its_parent_even_if_nothing_can_be_saved(toy):
    code = """
import numba
from streamclean.compiling import cache, helper
cache.kernel_folders = list
with helper.Helper() as process:
    process.wait_until_ready()
    process.compile(helper.Job(total, (numba.float64[::1],)))
print(total(np.ones(3)))
"""
    assert toy(code) == ("6.0", False)


@pytest.mark.parametrize("python", ["'python-that-is-gone'", "sys.executable"])
def test_a_helper_that_does_not_start_or_dies_costs_only_time(toy, python):
    code = f"""
import sys
from streamclean.compiling import helper, together
sys.executable = {python}
together.spare_cores, together._WORTH_A_HELPER = lambda: 1, 1
helper.Helper.wait_until_ready = lambda self: self._process.kill()
with together.compiled_together():
    total(np.empty(0)), count(np.empty(0))
print(len(total.signatures), len(count.signatures), total(np.ones(3)))
"""
    assert toy(code)[0] == "1 1 6.0"
