"""Samples with one value made huge, tiny, zero, negative, empty or of the wrong type."""

import json
import random

import pytest

import densiq
from densiq_service.operations import OPERATIONS, encode
from densiq_service.problems import ProblemError
from tests.service.mutations import mutations, replaced

BY_PATH = {operation.path: operation for operation in OPERATIONS}
ONCE_FAULTS = [
    ("/v1/calibrations", "normal_vols", ("quotes", "values", 0), 1.7e308),
    ("/v1/prices", "from_listed_options", ("quotes", "strikes"), [8e301, 9e301, 1e302, 1.1e302, 1.2e302]),
    ("/v1/prices", "from_listed_options", ("quotes", "ask", 0), 1.7e308),
    ("/v1/prices", "cross_check", ("strikes", 0), 1.7e308),
    ("/v1/densities", "from_quotes", ("quotes", "values", 4), 1e154),
    ("/v1/densities", "from_quotes", ("quotes", "values", 4), 1e50),
    ("/v1/valuations", "by_simulation", ("model", "spot"), 1e-300),
    ("/v1/valuations", "quarterly_average", ("model", "spot"), 1e-300),
]


def check(operation, body):
    try:
        reply = operation.answer(json.dumps(body).encode())
    except ProblemError as problem:
        status = problem.status
    else:
        operation.reply.model_validate_json(encode(reply))
        status = 200
    assert status in (200, 422), body


@pytest.mark.parametrize(("path", "sample", "place", "value"), ONCE_FAULTS)
def test_extreme_scales_get_a_valid_reply_or_a_refusal(path, sample, place, value):
    check(BY_PATH[path], replaced(BY_PATH[path].samples[sample], place, value))


@pytest.mark.parametrize("path", BY_PATH)
def test_any_change_to_a_sample_gets_a_valid_reply_or_a_refusal(path):
    changes = [(body, *change) for body in BY_PATH[path].samples.values() for change in mutations(body)]
    for change in random.Random(0).sample(changes, 30):
        check(BY_PATH[path], replaced(*change))


@pytest.mark.parametrize("field", ["strikes", "values", "ask"])
def test_the_engine_refuses_quotes_that_would_overflow(field):
    with pytest.raises(densiq.InputError, match=f"{field}.0 must be at most 1e.50"):
        densiq.Quotes(type="normal_vol", **{"strikes": [0.03], "values": [0.01], field: [1e300]})
