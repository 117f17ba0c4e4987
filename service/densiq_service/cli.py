"""The `densiq` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import gc
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module

from densiq_service.commands.arguments import parser
from densiq_service.commands.terminal import CommandError, message

# What a shell reports for a program that Ctrl-C or a closed pipe has ended.
_INTERRUPTED = 130
_CLOSED_PIPE = 141
# What imports and the compiler allocate lives for good, so Python's 700 only costs time.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main(arguments: Sequence[str] | None = None) -> None:
    options = parser().parse_args(arguments)
    try:
        with nullcontext() if options.command == "serve" else _as_one_command():
            _run(options)
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes again as it exits
        sys.exit(_CLOSED_PIPE)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except OSError as error:
        sys.exit(
            message(options.command, f"{error.filename}: {error.strerror}" if error.filename else str(error))
        )
    except CommandError as error:
        sys.exit(message(options.command, str(error)))


def _run(options: Namespace) -> None:
    module, function = options.run.split(".")
    try:
        getattr(import_module(f"densiq_service.commands.{module}"), function)(options)
    except Exception as error:
        # Only now, since they load numpy, which `serve` configures first.
        from densiq.base.errors import InputError
        from densiq_service.problems import ProblemError
        from densiq_service.settings import SettingsError

        if isinstance(error, InputError | ProblemError | SettingsError):
            raise CommandError(str(error)) from None
        raise


@contextmanager
def _as_one_command() -> Iterator[None]:
    """Ctrl-C ends the process at once and quietly, even inside a kernel or the compiler."""
    previous = signal.signal(signal.SIGINT, signal.SIG_DFL)
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        signal.signal(signal.SIGINT, previous)
