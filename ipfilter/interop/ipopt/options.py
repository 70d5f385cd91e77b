"""Ipopt's options, from the program and from `ipopt.opt`, read as ours."""

import os
import sys
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ipfilter.interop.files import as_utf8, read_bytes
from ipfilter.interop.ipopt import table
from ipfilter.interop.ipopt.option_text import OptionError, settings_in, stated, typed
from ipfilter.interop.ipopt.standing import IN_FORCE
from ipfilter.interop.warning import warn
from ipfilter.lazy import lazy
from ipfilter.options import OPTION_NAMES, Options, with_changes
from linsolve.extras import is_installed

__all__ = ["DEFAULT_FILE", "IPOPT_VIOLATION_TOL", "IpoptOptions", "OptionError"]

DEFAULT_FILE = "ipopt.opt"
IPOPT_VIOLATION_TOL = 1e-4  # Ipopt keeps to this however loose tol is
_MAX_MEGABYTES, _LONGEST_NAME = 1, 80
_LEFT_OUT = object()  # in place of a value that changes nothing


class IpoptOptions:
    """Our options and Ipopt's, over the defaults of `replace_ipopt`.

    Most of Ipopt's front ends read the options file at each solve, and let it beat the program.
    Those for which `is_file_first` holds read it once, and the program beats it.
    `ours` holds the fields of `Options`, and `theirs` the rest. Each change makes both anew.
    """

    def __init__(self, is_file_first: bool = False) -> None:
        self.default_file, self.is_file_first = DEFAULT_FILE, is_file_first
        # A library may make a solver for each solve, and one warning is enough for them all.
        self.warned: set[str] = IN_FORCE[-1].warned if IN_FORCE else set()
        self.clear()

    def clear(self) -> None:
        """Forget the values, but not which warnings were given."""
        self._defaults: dict[str, Any] = {}
        self._given: dict[str, Any] = {}
        self._filed: dict[str, Any] = {}
        self._file_content = b""
        for standing in IN_FORCE:
            self.warned.update(standing.warned)
            for name, value in standing.options.items():
                self._store(self._defaults, name, value)
        self._merge()

    def take_values(self, other: "IpoptOptions") -> None:
        self._defaults, self._filed, self._given = {}, {}, other.ours | other.theirs
        self._merge()

    def add(self, name: str | bytes, value: Any, *, may_be_text: bool = False) -> None:
        """Set an option. With `may_be_text`, a string may stand for a number."""
        self._store(self._given, name, value, may_be_text and isinstance(value, str))
        self._merge()

    def read_file(self) -> None:
        """Take the options file as it now is. Of two values for one name, the first holds."""
        named = self._given.get("option_file_name", self._defaults.get("option_file_name"))
        path, content = self.default_file if named is None else named, b""
        if path and os.path.isfile(path):
            content = read_bytes(Path(path), _MAX_MEGABYTES)
        elif path and path != DEFAULT_FILE:
            self.warn_once(path, f"there is no options file {path}, so none is read")
        if content == self._file_content:
            return
        filed: dict[str, Any] = {}
        for name, value, line in settings_in(as_utf8(content).decode(errors="replace")):
            found: dict[str, Any] = {}
            try:
                self._store(found, name, value, is_text=True)
            except OptionError as error:
                error.args = (f"{path}, line {line}: {error}",)
                raise
            filed = found | filed
        self._filed, self._file_content = filed, content
        self._merge()

    def refresh(self) -> None:
        """A bridge calls this before each solve, and before it asks `uses_hessian`."""
        if not self.is_file_first:
            self.read_file()

    def warn_ignored(self, name: str, described: str) -> None:
        self.warn_once(name, f"{described} is not supported by ipfilter and is ignored")

    def warn_once(self, key: str, message: str) -> None:
        if key not in self.warned:
            self.warned.add(key)
            warn(message)

    def translated(self) -> dict[str, Any]:
        """Keywords for `ipfilter.solve`. Where both are given, ours wins over Ipopt's."""
        self.refresh()
        theirs, tol = self.theirs, self.ours.get("tol", 0.0)
        options: dict[str, Any] = {}
        if "constr_viol_tol" in theirs or tol > IPOPT_VIOLATION_TOL:
            options["violation_tol"] = theirs.get("constr_viol_tol", IPOPT_VIOLATION_TOL)
        # These two are absolute, so a loose one says nothing about our relative test.
        limit = min(theirs.get("dual_inf_tol", 1.0), theirs.get("compl_inf_tol", 1.0))
        if limit < max(1e-4, tol):
            options["stationarity_tol"] = limit
        if table.BY_DIFFERENCES in map(
            theirs.get, ("gradient_approximation", "jacobian_approximation")
        ):
            options["tracing"] = "never"
        return options | self.ours

    @lazy
    def settings(self) -> Options:
        return with_changes(None, self.translated())

    @property
    def uses_hessian(self) -> bool:
        return self.ours.get("hessian_approximation") != "limited-memory"

    def _merge(self) -> None:
        first, last = (self._filed, self._given)[:: 1 if self.is_file_first else -1]
        values = self._defaults | first | last
        self.ours = {name: values[name] for name in values if name in OPTION_NAMES}
        self.theirs = {name: values[name] for name in values if name not in OPTION_NAMES}
        if values.get("nlp_scaling_method") == "user-scaling":  # with nothing inferred on top
            self.theirs["nlp_scaling_method"] = "user-scaling"
            self.ours["nlp_scaling_method"] = "none"
        vars(self).pop("settings", None)

    def _store(self, values: dict[str, Any], name: Any, value: Any, is_text: bool = False) -> None:
        name = _canonical(name)
        value = value.decode() if isinstance(value, bytes) else value
        _refuse_unknown(name)
        try:
            checked = self._checked(name, typed(name, stated(name, value)) if is_text else value)
        except (TypeError, ValueError) as error:
            raise OptionError(str(error)) from None
        if checked is _LEFT_OUT:
            values.pop(name, None)
        else:
            values[name] = checked

    def _checked(self, name: str, value: Any) -> Any:
        if name in table.HONOURED:
            return table.HONOURED[name].check(name, value)
        word = value.lower() if isinstance(value, str) else value
        if _is_unsupported(name, word):
            self.warn_ignored(name, f"Ipopt's option {name}={value!r}")
            return _LEFT_OUT
        if name not in OPTION_NAMES or (name, word) == ("linear_solver", "mumps"):
            return _LEFT_OUT  # MUMPS is the default, which many libraries name
        if (name, word) != ("nlp_scaling_method", "user-scaling"):
            word = _within_our_range(name, word)
            with_changes(None, {name: word})
        return word


def _canonical(name: Any) -> str:
    lowered = (name.decode() if isinstance(name, bytes) else str(name)).lower()
    return table.ALIASES.get(lowered, lowered)


def _refuse_unknown(name: str) -> None:
    plain = name.removeprefix(table.RESTORATION_PREFIX)
    tables = OPTION_NAMES, table.HONOURED, table.HARMLESS, table.UNSUPPORTED
    if not any(plain in names for names in tables):
        shown = name[:_LONGEST_NAME]
        hints = (
            f" Did you mean {near!r}?" for near in get_close_matches(shown, table.meanings(), 1)
        )
        error = OptionError(f"unknown option {shown!r}.{''.join(hints)}")
        error.unknown = shown
        raise error


def _is_unsupported(name: str, value: Any) -> bool:
    if name in table.UNSUPPORTED:
        return bool(value != table.UNSUPPORTED[name])
    if name == "linear_solver" and value in ("pardiso", "pardisomkl"):
        return not is_installed("pypardiso")
    return value in table.UNSUPPORTED_VALUES.get(name, ())


def _within_our_range(name: str, value: Any) -> Any:
    """Ipopt takes some values that `Options` does not."""
    if name == "bound_push" and isinstance(value, Real):
        return min(float(value), 0.5)
    if name == "limited_memory_max_history" and isinstance(value, Integral) and int(value) >= 0:
        return min(max(int(value), 1), 1000)
    if name == "acceptable_obj_change_tol" and value == 0:
        return sys.float_info.min
    return "pardiso" if (name, value) == ("linear_solver", "pardisomkl") else value
