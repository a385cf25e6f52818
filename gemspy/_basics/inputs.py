"""Names for the forms in which users give their arguments."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import IO, Annotated, TypeAlias, TypeVar

import pandas as pd

from gemspy._basics.arrays import Array

_Item = TypeVar("_Item")

#: An argument whose kind the function checks itself, and not `entry_point`.
SelfChecked: TypeAlias = Annotated[_Item, "checked by the function"]
#: One item, or any number of them.
OneOrMore: TypeAlias = _Item | Iterable[_Item]
#: A state's name, or its number from 1.
State: TypeAlias = str | int
#: The header of a column, or the value that marks a group.
Label: TypeAlias = Hashable
#: One number, or numbers in any container that NumPy can read.
Numbers: TypeAlias = float | Sequence["Numbers"] | Array | pd.Series | pd.Index | pd.DataFrame
FilePath: TypeAlias = str | os.PathLike[str]
#: Columns by header, in memory or in a file.
Table: TypeAlias = pd.DataFrame | Mapping[str, object] | FilePath | IO[str] | IO[bytes]
#: A function that asks by argument name for what it needs, such as ``t``, ``bl`` or a parameter.
UserFunction: TypeAlias = Callable[..., object]
