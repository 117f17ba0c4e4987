import asyncio
import json

import httpx
import pytest

from densiq_service.app import create_app

TABLE = b"strike,iv\n90,0.3\n100,0.25\n110,0.22"


def post(**request):
    app = create_app(lambda: None)

    async def send():
        transport = httpx.ASGITransport(app)
        async with app.router.lifespan_context(app), httpx.AsyncClient(transport=transport) as client:
            return await client.post("http://127.0.0.1/v1/imports", **request)

    return asyncio.run(send())


@pytest.mark.parametrize("as_file", [False, True])
def test_a_file_and_its_options(read, as_file):
    options = {"forward": 100.0, "expiry": "6M"}
    part = ("options.json" if as_file else None, json.dumps(options), "application/json")
    reply = post(files={"file": ("quotes.csv", TABLE), "options": part})
    assert reply.json() == read(TABLE, **options)


@pytest.mark.parametrize(
    ("options", "pointer"),
    [("", "/options/expiry"), ('{"forward": "1"}', "/options/forward"), ('{"foward": 1}', "/options/foward")],
)
def test_a_fault_points_at_its_option(options, pointer):
    reply = post(files={"file": ("quotes.csv", TABLE)}, data={"options": options})
    assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (422, pointer)


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        ({"content": TABLE}, 415),
        ({"content": TABLE, "headers": {"content-type": "multipart/form-data"}}, 400),
        ({"content": TABLE, "headers": {"content-type": "multipart/form-data; boundary=x"}}, 400),
        ({"files": {"other": TABLE}}, 422),
        ({"files": [("file", TABLE), ("file", TABLE)]}, 422),
        ({"files": {"file": TABLE}, "data": {"options": "{"}}, 400),
    ],
)
def test_a_bad_form_is_a_problem(sent, status):
    reply = post(**sent)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json")
