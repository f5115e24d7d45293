"""Where the work runs: on this machine's cores, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

import typer

from roughstats.errors import InputError

_CONNECT_SECONDS = 4


@dataclass(frozen=True)
class WorkerFlags:
    """Cores and clusters."""

    workers: Annotated[
        int | None, typer.Option(min=1, help="The number of tasks to run at once. [default: all cores]")
    ] = None
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Run the tasks on the Dask cluster whose scheduler has this address."
        ),
    ] = None

    @contextmanager
    def running(self) -> Iterator[None]:
        """Configure joblib for the block: with the number of workers, and on a Dask cluster if a scheduler is given."""
        if self == WorkerFlags():  # neither flag was given
            yield
            return
        import joblib

        if self.scheduler is None:
            with joblib.parallel_config(n_jobs=self.workers):
                yield
            return
        # Fail soon, and with advice, if the cluster cannot take work.
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs the cluster extra. In the checkout: pip install ".[cluster]".'
            ) from None
        try:
            client = distributed.Client(self.scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError):
            raise InputError(
                f"Cannot reach a Dask scheduler at {self.scheduler}. Check the address (tcp://host:8786) and that "
                "`dask scheduler` runs there, or leave out --scheduler."
            ) from None
        with client:
            try:
                client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"The scheduler has no workers. Start some: dask worker {self.scheduler}"
                ) from None
            with joblib.parallel_config("dask", n_jobs=self.workers or -1):  # -1 means all the workers
                yield
