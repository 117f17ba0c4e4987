"""A market's canonical content, and the id that is its hash."""

import hashlib
import re
from typing import NamedTuple, Self

import orjson

from densiq.base.checkpoints import checkpoint
from densiq_service.schemas.markets import MarketRequest

# Defaults are left out of the content, so a new field keeps every id. A change to the default or the
# meaning of an old field needs a new version, and a translation of the content that is stored.
FORMAT_VERSION = 1
ID = re.compile("[0-9a-f]{64}")


class Content(NamedTuple):
    """`text` is JSON with sorted keys, lists as sent, no defaults and one spelling of each number."""

    id: str
    text: bytes

    @classmethod
    def of(cls, market: MarketRequest) -> Self:
        fields = market.model_dump(exclude_defaults=True)
        checkpoint()
        text = orjson.dumps(fields, option=orjson.OPT_SORT_KEYS)
        return cls(id_of(text), text)


def id_of(text: bytes) -> str:
    return hashlib.sha256(b"%d:%b" % (FORMAT_VERSION, text)).hexdigest()
