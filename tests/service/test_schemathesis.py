"""Requests made from the spec alone. A 504 is a fair answer to one that asks for minutes of work."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from densiq_service.spec import document
from tests.service.conftest import running

SCHEMA = schemathesis.openapi.from_dict(document())
OPERATIONS = [result.ok() for result in SCHEMA.get_all_operations()]
CHECKS = [status_code_conformance, content_type_conformance, response_schema_conformance]
EXAMPLES = 5


@pytest.fixture(scope="module")
def url():
    with running(deadline_seconds=2) as client:
        yield str(client.base_url)


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # the sockets of schemathesis's own client
@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.path)
def test_no_reply_is_a_fault_or_outside_the_spec(url, operation):
    @settings(
        max_examples=EXAMPLES,
        derandomize=True,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(operation.as_strategy())
    def check(case):
        reply = case.call(base_url=url, proxies={"http": ""})
        assert reply.status_code != 500
        case.validate_response(reply, checks=CHECKS)

    check()
