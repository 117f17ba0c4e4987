"""Messages for a person at a terminal."""

import re
import sys

# How the readers of files name their options.
_OPTION = re.compile(r"\boptions\.([a-z_]+)")


class CommandError(Exception):
    """Ends the command with its message, and exit status 1."""


def printable(text: str) -> str:
    """Text may come from a file, whose control characters must not reach the terminal."""
    return "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in text)


def message(command: str, text: str) -> str:
    flagged = _OPTION.sub(lambda match: "--" + match[1].replace("_", "-"), text)
    return f"densiq {command}: {printable(flagged)}"


def note(command: str, text: str) -> None:
    print(message(command, text), file=sys.stderr)
