"""Sending chunks of runs to Dask workers."""

import functools
import time
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any, TypeVar

from epispec.diagnostics import Error, SpecError, fault, from_extra, held_notices, notify
from epispec.simulation.options import Progress
from epispec.simulation.pickling import pack, unpack

Shared = TypeVar("Shared")
Chunk = TypeVar("Chunk")
Part = TypeVar("Part")

_CONNECT_SECONDS = 10
_WORKERLESS_SECONDS = 60  # long enough for a killed worker to be started again
_POLL_SECONDS, _FETCH_SECONDS = 0.05, 2


def on_cluster(
    address: str,
    work: Callable[[Shared, Chunk], Part],
    shared: Shared,
    chunks: Sequence[Chunk],
    progress: Progress | None = None,
) -> list[Part]:
    """`work(shared, chunk)` for each chunk, in order. `work` is a module's function, or a partial of one."""
    with _connect(address) as client:
        # As a task, unlike scattered data, the job can be made again when its worker dies.
        job = client.submit(bytes, pack((work, shared)), pure=False)
        parcels = [pack(chunk) for chunk in chunks]
        futures = client.map(_run_chunk, parcels, job=job, version=metadata.version("epispec"), pure=False)
        answers = _gather(client, address, futures, progress)
    parts, notices = zip(*map(unpack, answers), strict=True) if answers else ((), ())
    for diagnostic in {str(diagnostic): diagnostic for raised in notices for diagnostic in raised}.values():
        notify(diagnostic.code, diagnostic.message, diagnostic.place, diagnostic.hint)
    return list(parts)


def _connect(address: str) -> Any:
    distributed = from_extra("cluster", "distributed", "--cluster needs Dask")
    hint = (
        "start one with 'dask scheduler', and give the address that it prints, such as tcp://127.0.0.1:8786"
    )
    if not isinstance(address, str) or not address.strip():
        raise fault("E590", "--cluster needs the address of a Dask scheduler", hint=hint)
    try:
        return distributed.Client(address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise fault("E590", f"no Dask scheduler answers at '{address}': {error}", hint=hint) from None


def _gather(client: Any, address: str, futures: list[Any], progress: Progress | None) -> list[bytes]:
    """Fetch each answer as soon as it is there, so that a worker's death loses little."""
    answers: dict[str, bytes] = {}
    staffed = time.monotonic()
    while waiting := [future for future in futures if future.key not in answers]:
        if progress:
            progress("running on the cluster", len(answers) / len(futures))
        if ready := [future for future in waiting if future.done()]:
            answers |= _fetched(ready)
        else:
            time.sleep(_POLL_SECONDS)
        if _has_workers(client):
            staffed = time.monotonic()
        elif time.monotonic() - staffed > _WORKERLESS_SECONDS:
            message = f"the cluster at '{address}' has had no workers for {_WORKERLESS_SECONDS} seconds"
            raise fault("E591", message, hint=f"start one with: dask worker {address}")
    return [answers[future.key] for future in futures]


def _fetched(ready: list[Any]) -> dict[str, bytes]:
    answers = {}
    for future in ready:
        try:
            answers[future.key] = future.result(_FETCH_SECONDS)
        except TimeoutError:  # its worker has just died, so it will be done again
            break
        except Error:
            raise
        except Exception as error:
            raise _broken(f"{type(error).__name__}: {error}") from error
    return answers


def _has_workers(client: Any) -> bool:
    try:
        return client.status == "running" and bool(client.nthreads())
    except OSError:
        return False


def _broken(reason: str) -> SpecError:
    hint = "read the logs of the scheduler and the workers; all need the same Python, epispec and Dask"
    return fault("E592", f"the cluster could not do the runs: {reason}", hint=hint)


def _run_chunk(parcel: bytes, job: bytes, version: str) -> bytes:
    """What a worker does."""
    if (own := metadata.version("epispec")) != version:
        raise _broken(f"a worker has epispec {own}, and this is {version}")
    work, shared = _opened(job)
    with held_notices() as notices:
        return pack((work(shared, unpack(parcel)), notices))


@functools.lru_cache(maxsize=4)
def _opened(job: bytes) -> Any:
    """A worker keeps the System, and with it the code compiled for its own CPU, from chunk to chunk."""
    return unpack(job)
