"""The dictionary that cyipopt returns."""

from collections.abc import Callable
from typing import Any

from ipfilter.result import Result

# Each sees the dictionary as a whole. With `__iter__` among them, so do `dict(info)` and `**info`.
_NEED_THE_MESSAGE = """__contains__ __delitem__ __eq__ __ior__ __iter__ __len__ __ne__ __or__
    __repr__ __reversed__ __ror__ clear copy get items keys pop popitem setdefault values"""


class Info(dict[str, Any]):
    """`status_msg` is fetched when it is first needed, since a failure's diagnosis takes time."""

    def __init__(self, result: Result, status: int) -> None:
        super().__init__(
            x=result.x,
            g=result.constraints,
            obj_val=result.fun,
            mult_g=result.y,
            mult_x_L=result.z_lower,
            mult_x_U=result.z_upper,
            status=status,
        )
        self._result: Result | None = result
        self.on_message: Callable[[bytes], Any] | None = None

    def __missing__(self, key: str) -> Any:
        if self._result is None:
            raise KeyError(key)
        self._complete()
        return self[key]

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return dict, (self.copy(),)

    def _complete(self) -> None:
        if self._result is not None:
            message = super().setdefault("status_msg", self._result.message.encode())
            if self.on_message is not None:
                self.on_message(message)
            self._result = self.on_message = None


def _completing(method: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        for each in arguments:
            if isinstance(each, Info):
                each._complete()
        return method(*arguments)

    return call


for _name in _NEED_THE_MESSAGE.split():
    setattr(Info, _name, _completing(getattr(dict, _name)))
