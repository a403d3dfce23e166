"""Calls written out as Python, so that the code shown is the code that ran."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


class _Variable(str):
    """Text that is a variable's name in the code."""

    def __repr__(self) -> str:
        return str(self)


DATA = _Variable("data")


def call(function: str, *values: Any, **options: Any) -> str:
    return f"apcinv.{function}({_arguments(values, options)})"


@dataclass
class Script:
    """Runs calls and keeps their lines. A call that fails leaves none."""

    lines: list[str]
    variables: dict[str, Any] = field(default_factory=dict)

    def run(self, name: str, function: Callable[..., T], /, *values: Any, **options: Any) -> T:
        """Call a public function or a variable's method, and name the result."""
        result = function(*values, **options)
        self.lines.append(f"{name} = {self._written(function, values, options)}")
        self.variables[name] = result
        return result

    def show(self, function: Callable[..., T], /, *values: Any, **options: Any) -> T:
        result = function(*values, **options)
        self.lines.append(f"print({self._written(function, values, options)})")
        return result

    def __str__(self) -> str:
        imports = ["import apcinv"]
        if any("Splines(" in line for line in self.lines):
            imports.append("from apcinv import Splines")
        return "\n".join([*imports, "", *self.lines])

    def _written(self, function: Any, values: tuple[Any, ...], options: dict[str, Any]) -> str:
        owner = "apcinv.plot" if function.__module__.startswith("apcinv.plot") else "apcinv"
        if hasattr(function, "__self__"):
            owner = self._named(function.__self__)
        named = tuple(map(self._named, values))
        return f"{owner}.{function.__name__}({_arguments(named, options)})"

    def _named(self, value: Any) -> Any:
        return next((_Variable(name) for name, v in self.variables.items() if v is value), value)


def _arguments(values: tuple[Any, ...], options: dict[str, Any]) -> str:
    return ", ".join([*map(repr, values), *(f"{key}={value!r}" for key, value in options.items())])
