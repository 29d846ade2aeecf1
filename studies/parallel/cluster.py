"""A Dask cluster as an executor."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from perishlot.base.errors import InputError, PerishlotWarning

_SECONDS_TO_CONNECT = 10


@contextmanager
def cluster_at(address: str) -> Iterator[tuple[Executor, int]]:
    """An executor on the scheduler at this address, and the number of its workers."""
    if not address.strip():  # Dask would fall back on an address from its own settings.
        raise InputError("scheduler: should be an address, such as tcp://127.0.0.1:8786")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "scheduler: Dask is not installed; get it with: pip install 'perishlot[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"scheduler: cannot reach a Dask scheduler at {address} ({error}); "
            "give the address that `dask scheduler` prints"
        ) from None
    with client:
        workers = len(client.nthreads())
        if not workers:
            message = f"the scheduler at {address} has no workers; waiting until one joins"
            warnings.warn(message, PerishlotWarning, stacklevel=3)
        yield client.get_executor(pure=False), workers
