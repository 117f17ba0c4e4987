"""What the requests of one process share."""

from dataclasses import dataclass, field

from starlette.requests import Request

from densiq_service.server.memory import Tidier
from densiq_service.server.metrics import Metrics
from densiq_service.server.queues import Queues
from densiq_service.settings import Settings
from densiq_service.store.markets import Store

# The gate puts the worker into each request's scope.
SCOPE_KEY = "densiq.worker"


@dataclass(eq=False, slots=True)
class Worker:
    settings: Settings
    store: Store
    metrics: Metrics = field(default_factory=Metrics)
    tidier: Tidier = field(default_factory=Tidier)
    queues: Queues = field(init=False)  # whose threads live from the start to the stop
    is_warming: bool = True
    # Each says why /ready fails, while it does.
    cold: str | None = "The kernels are warming up. Try again shortly."
    stopping: str | None = None
    # What is held or running now.
    body_bytes: int = 0
    batches: int = 0


def worker_of(request: Request) -> Worker:
    worker: Worker = request.scope[SCOPE_KEY]
    return worker
