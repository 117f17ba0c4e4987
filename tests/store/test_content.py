"""What an id depends on, and the cache of solved markets."""

import gc
import json
import math
import random
import sqlite3
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from densiq_service.operations import OPERATIONS
from densiq_service.operations.markets import solved
from densiq_service.samples.markets import EURO, VOLS
from densiq_service.schemas.markets import MarketRequest
from densiq_service.store.cache import MarketCache
from densiq_service.store.content import Content
from densiq_service.store.markets import market_of
from densiq_service.store.weighing import held_bytes
from tests.service.conftest import running


def parsed(market):
    return MarketRequest.model_validate_json(json.dumps(market))


def content(market):
    return Content.of(parsed(market))


def shuffled(value, generator):
    if isinstance(value, dict):
        return {key: shuffled(value[key], generator) for key in generator.sample(list(value), len(value))}
    return [shuffled(each, generator) for each in value] if isinstance(value, list) else value


def test_key_order_defaults_and_the_spelling_of_numbers_keep_the_id():
    spelt_out = parsed(VOLS).model_dump()
    assert spelt_out["fx"]["EURUSD"]["spot_days"] is None
    assert repr((VOLS["equities"]["ACME"]["spot"], spelt_out["equities"]["ACME"]["spot"])) == "(100, 100.0)"
    others = [
        spelt_out,
        json.loads(content(VOLS).text),
        *(shuffled(VOLS, random.Random(n)) for n in range(5)),
    ]
    assert {content(each) for each in others} == {content(VOLS)}


def test_the_order_of_quotes_and_a_last_digit_change_it():
    first, *rest = quotes = EURO["curves"]["EUR-ESTR"]["quotes"]
    lists = (quotes, quotes[::-1], [first | {"rate": first["rate"] + 4e-18}, *rest])
    assert len({content(EURO | {"curves": {"EUR-ESTR": {"quotes": each}}}).id for each in lists}) == 3


def test_an_inline_market_is_solved_once():
    assert market_of(parsed(EURO)) is market_of(parsed(shuffled(EURO, random.Random(1))))


def test_the_cache_drops_the_least_recently_used():
    cache = MarketCache(most_markets=2, most_bytes=10**9)
    first, second, third = (content({"valuation_date": f"2026-03-1{day}"}) for day in (6, 7, 8))
    for each in (first, second, first, third):
        cache.market(each)
    assert [cache.get(each.id) is not None for each in (first, second, third)] == [True, False, True]


def test_the_cache_counts_what_has_been_solved_of_a_market(monkeypatch):
    monkeypatch.setattr("densiq_service.store.cache._SHARE_OF_TIME", math.inf)
    cache = MarketCache(most_markets=9, most_bytes=10**7)
    first, second = (content({"valuation_date": f"2026-03-1{day}"}) for day in (6, 7))
    market = cache.market(first)
    cache.market(second)
    cache.shrink()
    assert cache.get(first.id) is market
    market.solved("much", lambda: np.ones(2 * 10**6))
    cache.get(second.id)
    cache.shrink()
    assert cache.get(first.id) is None
    assert cache.get(second.id) is not None


def test_a_market_weighs_what_solving_it_has_left_allocated():
    text = content(VOLS).text
    solved(MarketRequest.model_validate_json(text).build())  # what all markets share is not its own
    tracemalloc.start()
    try:
        solved(market := MarketRequest.model_validate_json(text).build())
        gc.collect()
        allocated = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held_bytes(market) == pytest.approx(allocated, rel=0.2)


def test_every_request_with_a_market_takes_an_id():
    fields = [each.request.model_json_schema()["properties"].get("market") for each in OPERATIONS]
    assert {'{"type": "string"}' in json.dumps(field) for field in fields if field} == {True}


def test_a_database_of_format_1_keeps_its_ids_and_its_meaning(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript(Path(__file__).with_name("format_1.sql").read_text())
        ((market_id,),) = old.execute("SELECT id FROM markets")
    with running(database_url=f"sqlite:///{tmp_path}/old.db") as client:
        read = client.get(f"/v1/markets/{market_id}").json()
        assert client.post("/v1/markets", json=read["market"]).json()["id"] == market_id
    # The content leaves defaults out, so none of those that it was written under may change.
    then = json.loads(Path(__file__).with_name("format_1.json").read_text())
    assert content(then).id == market_id
    assert read["smiles"]["swaptions.EUR-EURIBOR-6M.1Yx5Y"]["atm_vol"] == pytest.approx(0.0075)
