"""Logs as one JSON object a line, in ASCII, so that no text from a request can forge a line."""

import json
import logging
import time
import traceback
from typing import Any

LOG = logging.getLogger("densiq")


class JsonFormatter(logging.Formatter):
    """Adds the entries of `extra={"fields": ...}`."""

    def format(self, record: logging.LogRecord) -> str:
        second = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created))
        entry = {
            "time": f"{second}.{int(record.msecs):03}Z",
            "level": record.levelname.lower(),
            "pid": record.process,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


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
