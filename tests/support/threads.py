"""Seeing how many workers a function asks joblib for."""

from contextlib import contextmanager

from joblib import parallel_config
from joblib.parallel import ThreadingBackend


@contextmanager
def requested_jobs():
    """Runs joblib on threads, and yields the list of the `n_jobs` that it is given."""
    requests = []

    class Counting(ThreadingBackend):
        def configure(self, n_jobs=1, parallel=None, **options):
            requests.append(n_jobs)
            return super().configure(n_jobs, parallel, **options)

    with parallel_config(Counting()):
        yield requests
