"""Many small jobs through an executor, in chunks, as a future for each would cost more than the job."""

import collections
import math
from collections.abc import Callable, Iterator
from concurrent import futures
from time import perf_counter
from typing import Any, NamedTuple

from ivqnlp._support.workers import Parcel, Workers, unpacked

# A chunk should take far longer than Dask needs to send it, yet not keep Ctrl-C waiting.
_CHUNK_S = 0.2
_MOST_JOBS = 1000
_LEAST_SHARE = 1 / 8  # of a full chunk, for those at the end
_FASTEST_GROWTH = 16
_CHUNKS_PER_WORKER = 3  # One is at work, while one is on its way there and one on its way back.


class Job(NamedTuple):
    place: int
    weight: int  # Its time is taken to be in proportion to this.
    argument: Any


class Chunks:
    """Iterate to get each finished chunk as its jobs and their results, in any order.

    Jobs are drawn only as the workers need them. If a chunk fails as a whole, because a worker died or
    something could not be sent, it runs again with no other beside it, and then in halves. So only the job
    that is to blame gets the exception as its result.
    """

    def __init__(
        self, work: Callable[[Any], Any], jobs: Iterator[Job], total: int | None, executor: Any
    ) -> None:
        self._work, self._jobs, self._workers = work, jobs, Workers(executor)
        self._left = total or math.inf
        self._weight = 1.0  # The next chunk may weigh this much.
        self._running: dict[futures.Future[Any], list[Job]] = {}
        self._suspects: collections.deque[list[Job]] = collections.deque()

    def __iter__(self) -> Iterator[tuple[list[Job], list[Any]]]:
        while True:
            is_on_trial = self._send()
            if not self._running:
                return
            for future in futures.wait(self._running, return_when=futures.FIRST_COMPLETED).done:
                chunk = self._running.pop(future)
                try:
                    results, seconds = unpacked(future.result())
                except Exception as error:
                    if is_on_trial and len(chunk) == 1:
                        yield chunk, [error]
                    else:
                        half = len(chunk) // 2
                        self._suspects += [chunk[:half], chunk[half:]] if is_on_trial else [chunk]
                    continue
                weight = sum(job.weight for job in chunk)
                self._weight = min(_FASTEST_GROWTH * max(weight, self._weight), weight * _CHUNK_S / seconds)
                yield chunk, results

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        self._workers.close()

    def _send(self) -> bool:
        """Keep the workers busy. True if what they have is one suspect alone."""
        if self._suspects:
            if self._running:
                return False
            self._submit(self._suspects.popleft())
            return True
        while len(self._running) < _CHUNKS_PER_WORKER * self._workers.count and (chunk := self._draw()):
            self._submit(chunk)
        return False

    def _submit(self, chunk: list[Job]) -> None:
        parcel = Parcel([job.argument for job in chunk], self._workers.sends_classes)
        self._running[self._workers.submit(_run, self._work, parcel)] = chunk

    def _draw(self) -> list[Job]:
        # Towards the end a chunk is half a worker's share of what is left, so that all finish together.
        fair = self._left / (2 * self._workers.count)
        chunk, weight = [], 0
        for job in self._jobs:
            chunk.append(job)
            weight += job.weight
            is_fair = len(chunk) >= fair and weight >= _LEAST_SHARE * self._weight
            if weight >= self._weight or len(chunk) >= _MOST_JOBS or is_fair:
                break
        self._left -= len(chunk)
        return chunk


def _run(work: Callable[[Any], Any], parcel: Parcel) -> Any:
    arguments, began = parcel.open(), perf_counter()
    results = [work(argument) for argument in arguments]
    return parcel.reply((results, max(perf_counter() - began, 1e-9)))
