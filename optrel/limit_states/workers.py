"""Calls spread over processes and machines."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """The workers of the Dask scheduler at `address`."""
    from distributed import Client

    with Client(address) as client:
        yield client.get_executor(pure=False)
