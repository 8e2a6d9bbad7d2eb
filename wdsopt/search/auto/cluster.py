"""A Dask cluster as an Executor. Dask schedules the starts, and runs those of a lost worker again.

Dask is imported only when a cluster is asked for.
"""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, InvalidStateError
from contextlib import suppress
from typing import Any

from wdsopt import __version__
from wdsopt.compiled.library import is_settled
from wdsopt.errors import InputError, WdsoptError

_SECONDS_TO_CONNECT = 5


def is_client(thing: object) -> bool:
    return any((kind.__module__, kind.__name__) == ("distributed.client", "Client") for kind in type(thing).__mro__)


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs Dask: install wdsopt with its `cluster` extra") from None
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        cause = str(error.__cause__ or error).rpartition(": ")[2] or "it did not answer"
        raise InputError(
            f"no Dask scheduler could be reached at {address} ({cause}); `dask scheduler` starts one"
        ) from None


def threads_of(client: Any) -> int:
    try:
        return int(sum(client.nthreads().values()))
    except Exception as error:  # Dask has several ways to say that it is closed
        raise InputError(f"the Dask scheduler cannot be reached ({error})") from None


def has_compiled(client: Any) -> bool:
    """Asking has each machine compile, if it must."""
    try:
        return all(client.run(is_settled).values())
    except Exception:  # the search finds out what is wrong, and says so
        return True


def _of_this_version(shared: Any, version: str) -> Any:
    """Runs on a worker. Another version could search otherwise, and the run would not replay."""
    if version != __version__:
        raise BrokenExecutor(f"a worker has wdsopt {__version__}, and this is {version}; install the same on each")
    return shared


def _run_checked(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Each start checks for itself, since a worker may join at any time."""
    return _of_this_version(function, version)(*arguments)


def _broken(error: BaseException) -> BrokenExecutor:
    told = str(error) if isinstance(error, BrokenExecutor | WdsoptError) else f"{type(error).__name__}: {error}"
    return BrokenExecutor(told.partition("\n")[0])


class Cluster(Executor):
    """Serves one search. Its futures are plain ones, so that a start that is not needed is dropped quietly."""

    def __init__(self, client: Any) -> None:
        self._client, self._running = client, dict[Future[Any], Any]()
        self._had_workers, self._failure = False, None
        try:
            self._had_workers = bool(client.run(_of_this_version, None, __version__))
        except OSError:  # a worker was lost just now, which is for Dask to deal with
            self._had_workers = True
        except Exception as error:
            self._failure = _broken(error)

    def require_workers(self) -> None:
        """Dask would wait for ever. That is right only for a cluster whose first worker is still to come."""
        try:
            has_workers = threads_of(self._client) > 0
        except InputError as error:
            raise _broken(error) from None
        if self._had_workers and not has_workers:
            raise BrokenExecutor("all its workers are lost")
        self._had_workers = has_workers

    def shared(self, problem: Any) -> Any:
        """Return what stands for the problem in every start. Each worker fetches it once, and it outlives any."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of its size: data that is scattered instead would die with its worker
            return self._client.submit(_of_this_version, problem, __version__, pure=False)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        future: Future[Any] = Future()
        if self._failure:
            raise self._failure
        try:
            self._running[future] = self._client.submit(
                _run_checked,
                __version__,
                function,
                *arguments,
                key=f"{function.__name__}-{uuid.uuid4()}",
                fifo_timeout=0,
            )
        except Exception as error:
            raise BrokenExecutor(error) from None
        self._running[future].add_done_callback(lambda _: self._collect(future))
        return future

    def _collect(self, future: Future[Any]) -> None:
        """Runs in a thread of Dask's."""
        if (remote := self._running.pop(future, None)) is None:
            return
        with suppress(InvalidStateError):  # it was cancelled meanwhile
            try:
                result = remote.result()
            except WdsoptError as error:
                future.set_exception(error)
            except BaseException as error:
                future.set_exception(_broken(error))
            else:
                future.set_result(result)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """The client is its owner's, and stays open. Dask forgets a start that nothing refers to."""
        running, self._running = self._running, {}
        for remote in list(running.values()):
            remote.release()
