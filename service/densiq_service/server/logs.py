"""Logs as one JSON object a line, in ASCII, so that no text from a request can forge a line."""

import json
import logging
import os
import sys
import traceback
from datetime import UTC, datetime
from typing import Any

import orjson

LOG = logging.getLogger("densiq")


class JsonFormatter(logging.Formatter):
    """Adds the entries of `extra={"fields": ...}`."""

    def format(self, record: logging.LogRecord) -> str:
        fields = getattr(record, "fields", {})
        if record.exc_info:
            fields = {**fields, "traceback": self.formatException(record.exc_info)}
        return _line(record.levelno, record.getMessage(), fields)


def log_request(level: int, fields: dict[str, Any]) -> None:
    """Written directly, since `logging`'s records and handlers add a tenth to a brief request."""
    if LOG.isEnabledFor(level):
        try:
            sys.stderr.write(_line(level, "request", fields) + "\n")
        except OSError:  # a log that cannot be written must not fail requests
            return


def _line(level: int, message: str, fields: dict[str, Any]) -> str:
    name = logging.getLevelName(level).lower()
    entry = {"time": datetime.now(UTC), "level": name, "pid": os.getpid(), "message": message, **fields}
    try:
        if (line := orjson.dumps(entry)).isascii():
            return line.decode()
    except TypeError:  # a lone surrogate
        pass
    return json.dumps(entry, default=datetime.isoformat)  # slower, but it escapes everything


def log_fault(error: Exception, request_id: str) -> None:
    """Its kind and its place. Its message is left out, since that may quote the body."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    fields = {"request_id": request_id, "error": type(error).__name__, "traceback": frames}
    LOG.error("The request failed.", extra={"fields": fields})


def configuration(level: str) -> dict[str, Any]:
    """For `logging.config.dictConfig`. Other libraries are heard from warnings up."""
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": {"()": JsonFormatter}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
        "root": {"handlers": ["stderr"], "level": "ERROR" if level == "error" else "WARNING"},
        "loggers": {name: {"level": level.upper()} for name in (LOG.name, "uvicorn")},
    }
