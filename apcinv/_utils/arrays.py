"""Array aliases."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The element types are for the reader: numpy's stubs cannot follow them through arithmetic.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
