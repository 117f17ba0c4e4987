"""Which reader an upload goes to."""

from collections.abc import Sequence
from typing import Any

from densiq.base.errors import InputError
from densiq_service.files.formats.opening import Upload
from densiq_service.files.market.reading import is_only_for_markets, read_market
from densiq_service.files.reading import read_file
from densiq_service.files.schemas import ImportOptions


def read_uploads(uploads: Sequence[Upload], options: ImportOptions) -> dict[str, Any]:
    """Unless `content` says otherwise, one file is first tried as smiles and CDS curves."""
    if options.content in ("market", "trades"):
        return read_market(uploads, options)
    if len(uploads) > 1:
        if options.content:
            raise InputError(
                "options.content", f"must be market or trades for several files, got {options.content}"
            )
        return read_market(uploads, options)
    try:
        return read_file(uploads[0].data, options)
    except InputError:
        if options.content or not is_only_for_markets(uploads[0], options):
            raise
    return read_market(uploads, options)
