"""`vi-decomp`. Each subcommand is a module NAME_command.py with `add_arguments` and `run`."""

import argparse
import importlib
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._base.errors import ModelError

COMMANDS = {
    module.name.removesuffix("_command"): importlib.import_module(f"{__package__}.{module.name}")
    for module in pkgutil.iter_modules([os.path.dirname(__file__)])
    if module.name.endswith("_command")
}


def _show_warning(message: Warning | str, *origin: Any, **named: Any) -> None:
    print(f"vi-decomp: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 1 for a run that is not solved, 2 for bad input."""
    parser = argparse.ArgumentParser(prog="vi-decomp", description="Solve variational inequalities.")
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, command in COMMANDS.items():
        command.add_arguments(subparsers.add_parser(name, help=command.__doc__, description=command.__doc__))
    options = parser.parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name may not fit the console's code page
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(COMMANDS[options.command].run(options))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ModelError, OSError) as error:
        print(f"vi-decomp: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
