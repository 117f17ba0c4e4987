"""The service's problems as exceptions.

DensiqError               anything else: a fault in the service, a reply that cannot be read
    RefusedError          4xx: the request must change
        UnauthorizedError 401
    UnavailableError      502, 503 or no connection: the only kind that is retried
    DeadlineError         504, or the client's own timeout
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx
from pydantic import ValidationError

from densiq_service.schemas.base import Fault, Problem

REQUEST_ID = "X-Request-ID"


class DensiqError(Exception):
    """A request got no result. `status` is None if there was no usable reply."""

    def __init__(
        self,
        detail: str,
        *,
        status: int | None = None,
        errors: Sequence[Fault] = (),
        request_id: str | None = None,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(detail)
        self.detail = detail
        self.status = status
        self.errors = list(errors)
        self.request_id = request_id
        self.retry_after = retry_after


class RefusedError(DensiqError):
    """The request breaks a rule or a limit. `errors` points at the fields."""


class UnauthorizedError(RefusedError):
    """The API key is missing or wrong."""


class UnavailableError(DensiqError):
    """The service is busy or cannot be reached."""


class DeadlineError(DensiqError):
    """The work took too long, and would again."""


_KINDS = {401: UnauthorizedError, 502: UnavailableError, 503: UnavailableError, 504: DeadlineError}


def from_problem(problem: Problem, headers: httpx.Headers) -> DensiqError:
    kind = _KINDS.get(problem.status, RefusedError if 400 <= problem.status < 500 else DensiqError)
    return kind(
        problem.detail,
        status=problem.status,
        errors=problem.errors,
        request_id=headers.get(REQUEST_ID),
        retry_after=_seconds(headers.get("Retry-After", "")),
    )


def raise_for_problem(response: httpx.Response) -> None:
    if response.is_success:
        return
    try:
        problem = Problem.model_validate_json(response.read(), extra="ignore")
    except ValidationError:  # a proxy's own page
        status, title = response.status_code, response.reason_phrase
        detail = f"The reply was {status} {title}."
        problem = Problem(type="about:blank", title=title, status=status, detail=detail, errors=[])
    raise from_problem(problem, response.headers)


@contextmanager
def translated() -> Iterator[None]:
    """Raise httpx's and pydantic's errors as ours."""
    try:
        yield
    except httpx.ReadTimeout as error:
        raise DeadlineError("No reply came within the client's timeout.") from error
    except (httpx.NetworkError, httpx.RemoteProtocolError, httpx.TimeoutException) as error:
        raise UnavailableError(f"The connection to the service failed: {error!r}") from error
    except httpx.HTTPError as error:
        raise DensiqError(f"The request failed: {error!r}") from error
    except ValidationError as error:
        raise DensiqError(f"The reply is not one of densiq's: {error.errors()[0]['msg']}") from error


def _seconds(retry_after: str) -> float | None:
    """The header holds seconds or a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        return max(0.0, (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds())
    except (TypeError, ValueError):
        return None
