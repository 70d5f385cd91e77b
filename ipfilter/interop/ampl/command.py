"""The `ipfilter` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from ipfilter.interop.ampl.executable import NOT_SOLVED, execute
from ipfilter.interop.replacement import script

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] == ["run"] and "-AMPL" not in words[1:2]:  # AMPL may have a stub of that name
        return script.main(words[1:])
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = execute(words, os.environ, Path(sys.argv[0]).name.lower().startswith("ipopt"))
        sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # the reader has had enough, and Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return NOT_SOLVED
    except OSError as error:
        return _complain(f"{error.filename}: {error.strerror}" if error.filename else error)
    except (ValueError, ImportError) as error:
        return _complain(error)
    except MemoryError:
        return _complain("there is not enough memory for this model")
    return code


def _complain(cause: object) -> int:
    print(f"ipfilter: {cause}", file=sys.stderr)
    return BAD_INPUT


def _show_warning(message: object, *where: object, **named: object) -> None:
    _complain(f"warning: {message}")
