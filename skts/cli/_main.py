"""Running a command, and turning what goes wrong into one message."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from skts.cli._compile import compile_kernels, compiling_for
from skts.cli._console import Console
from skts.cli._parser import build_parser, parse

# The exit statuses by which a shell reports these signals.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `skts` command, and return its exit status.

    Parameters
    ----------
    arguments : list of str, optional
        By default, those of the process.

    Examples
    --------
    >>> from skts.cli import main
    >>> main(["--version"])  # doctest: +ELLIPSIS
    skts ...
    0
    """
    words = sys.argv[1:] if arguments is None else list(map(str, arguments))
    if not words:
        build_parser().print_help(sys.stderr)
        return 2
    try:
        options = parse(words)
    except SystemExit as ended:
        return int(ended.code or 0)
    console = Console(options.quiet)
    try:
        # A library that prints must not get into the table.
        with console.showing_warnings(), redirect_stdout(sys.stderr):
            if options.command == "compile":
                compile_kernels(console)
                return 0
            outcome = _run(options, console)
        from skts.cli import _outputs

        _outputs.deliver(outcome, options, console)
    except KeyboardInterrupt:
        console.fail("Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:  # as after `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except Exception as error:
        if options.debug:
            raise
        console.fail(_explain(error))
        return 1
    return 0


def _run(options: Namespace, console: Console) -> Any:
    # Other processes compile while this one imports and reads.
    with compiling_for(options, console) as wait_for_kernels:
        from skts.cli import _commands, _outputs, _predict
        from skts.core._covariate_checks import EMPTY_CELLS, muted

        options.wait_for_kernels = wait_for_kernels
        _outputs.check_paths(options)
        module = _predict if options.command == "predict" else _commands
        with muted(EMPTY_CELLS):  # the command warns of these itself, once for all its files
            return getattr(module, options.command)(options, console)


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer series, a shorter horizon or a coarser --frequency."
    return (
        f"Something unexpected went wrong ({type(error).__name__}: {error}). "
        "Run again with --debug to see where."
    )
