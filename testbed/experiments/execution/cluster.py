"""Runs jobs on Dask. Each Dask worker gets copies of the files, and its own process pool."""

import shutil
import sys
import tempfile
import time
import uuid
import warnings
from concurrent import futures
from contextlib import suppress
from typing import Any

import distributed
import msgspec
from msgspec.structs import replace

from testbed.errors import InputError, RunError
from testbed.experiments.execution.base import Executor
from testbed.experiments.execution.inputs import code_digest
from testbed.experiments.execution.jobs import Job, copied_path
from testbed.experiments.execution.local import ProcessPool
from testbed.storage.sweep.runs import Outcome

MAX_UPLOAD_BYTES = 1_000_000_000

_CONNECT_SECONDS = 10

_dask: Any = distributed  # its own annotations are partial


class FileUpload(distributed.WorkerPlugin):
    """A Dask plug-in that copies the files to every worker, including those that join later."""

    def __init__(self, files: dict[str, bytes], timeout: float | None) -> None:
        self.name = f"testbed-{uuid.uuid4().hex}"
        self._files = files
        self._timeout = timeout
        self._code = code_digest()

    def setup(self, worker: Any) -> None:
        self._root = tempfile.mkdtemp(prefix="testbed-", dir=worker.local_directory)
        while self._files:
            path, data = self._files.popitem()
            copied_path(self._root, path).parent.mkdir(parents=True, exist_ok=True)
            copied_path(self._root, path).write_bytes(data)
        self._pool = ProcessPool(self._timeout)

    def teardown(self, worker: Any) -> None:
        self._pool.close()
        shutil.rmtree(self._root, ignore_errors=True)

    def run(self, job: Job) -> Outcome:
        if code_digest() != self._code:
            raise RunError("it has another version of the testbed; install the same on every one")
        return self._pool.run(replace(job, root=self._root))


def _run(upload: str, job: bytes) -> bytes:
    plugin = _dask.get_worker().plugins[upload]
    return msgspec.json.encode(plugin.run(msgspec.json.decode(job, type=Job)))


class DaskExecutor(Executor):
    def __init__(self, address: str, timeout: float | None) -> None:
        super().__init__(workers=1)
        self._address = address
        self._timeout = timeout
        self._upload: str | None = None
        self._counted_at = -1.0
        try:
            self._client = _dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TimeoutError, ImportError, TypeError) as error:
            raise InputError(f"--scheduler: cannot connect to {address}: {error}") from None
        self._executor: futures.Executor = self._client.get_executor(pure=False)

    def count_workers(self) -> int:
        if time.monotonic() > self._counted_at + 2:
            try:
                threads = sum(self._client.nthreads().values())
            except (OSError, AttributeError, RuntimeError) as error:
                raise self._run_error(error) from None
            if not threads and self._counted_at < 0:
                print(f"waiting for a worker to join {self._address}", file=sys.stderr)
            self._workers, self._counted_at = max(threads, 1), time.monotonic()
        return self._workers

    def submit(self, job: Job) -> futures.Future[Any]:
        self._upload = self._upload or self._send_files()
        try:
            return self._executor.submit(_run, self._upload, msgspec.json.encode(job))
        except Exception as error:
            raise self._run_error(error) from None

    def result(self, future: futures.Future[Any]) -> Outcome:
        try:
            return msgspec.json.decode(future.result(), type=Outcome)
        except _dask.KilledWorker:
            return Outcome("each Dask worker that tried the run died")
        except Exception as error:
            raise self._run_error(error) from None

    def _run_error(self, error: Exception) -> RunError:
        cause = error if isinstance(error, RunError) else repr(error)
        return RunError(f"the cluster at {self._address} could not do a run: {cause}")

    def _send_files(self) -> str:
        if (size := sum(path.stat().st_size for path in self.inputs.files)) > MAX_UPLOAD_BYTES:
            limit = f"the limit for a cluster is {MAX_UPLOAD_BYTES // 10**6:,} MB"
            raise InputError(f"the scenario's files take {size // 10**6:,} MB; {limit}")
        files = {str(path): path.read_bytes() for path in self.inputs.files}
        upload = FileUpload(files, self._timeout)
        self.inputs.check_unchanged()
        try:
            self._client.register_plugin(upload)
        except Exception as error:
            raise RunError(
                f"the cluster at {self._address} could not take the files ({error!r}); is the "
                "testbed installed where the scheduler and each worker run?"
            ) from None
        return upload.name

    def close(self) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with suppress(Exception):  # the scheduler may be gone
                self._executor.shutdown(wait=False)
                if self._upload:
                    self._client.unregister_worker_plugin(self._upload)
            self._client.close()
