"""R's data frames. The file is only parsed: nothing in it is evaluated."""

from collections.abc import Iterator
from typing import TYPE_CHECKING
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
import pyarrow as pa

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, unknown, warn, which_sheet
from gemspy._basics.extras import import_extra
from gemspy._basics.silence import ignoring
from gemspy._files.content import Content
from gemspy._files.frames import ROW_NAMES, from_arrow, labelled_table, refuse_repeats
from gemspy._files.limits import check_shape, or_damaged

if TYPE_CHECKING:
    from rdata.parser import RData, RObject, RObjectInfo

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
# The flags by which R marks a string's encoding.
_LATIN_1 = 4
_UTF_8 = 8


def r_table(content: Content, encoding: str | None, sheet: str | None) -> pd.DataFrame:
    """The named data frame of an rds or RData file, or its only one."""
    import_extra("rdata", "formats", "Reading a file of R")
    name = content.name
    with or_damaged(name, "a file of R"):
        try:
            parsed = _parsed(content)
        except GemspyError:
            raise
        except (NotImplementedError, ValueError) as error:
            raise GemspyError(
                f"{name} holds an object that gemspy cannot parse, such as a fitted model, or is "
                f"damaged ({error!s:.80}). In R, save the data frame by itself, with "
                'saveRDS(table, "table.rds").'
            ) from None
        reader = _Reader(name, encoding, parsed.extra.encoding)
        frames = dict(reader.frames(parsed.object, ""))
        if not frames:
            raise GemspyError(f"{name} holds no data frame. In R, save one from as.data.frame().")
        if sheet is None and len(frames) > 1:
            raise which_sheet(name, "has the data frames", list(frames))
        if sheet is None or list(frames) == [""]:
            sheet = next(iter(frames))
        if sheet not in frames:
            raise unknown("data frame", sheet, frames, name)
        table = reader.table(frames[sheet], content.size)
    if reader.guessed:
        warn(
            f"{name} is not in UTF-8, so it was read as Western Windows text. If that is "
            "garbled, name the code page, as in encoding='cp1250'; encoding='cp1252' silences "
            "this.",
            suggestions=[{"encoding": "cp1250"}, {"encoding": "cp1252"}],
        )
    return table


def _parsed(content: Content) -> "RData":
    """The file's objects. R's compact vectors are expanded only if they are within the limits."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    count = 0

    def sequence(kind: bytes, state: "RObject") -> tuple["RObjectInfo", object]:
        # R saves 1:n as three numbers, however large n is.
        nonlocal count
        count += abs(int(state.value[0]))
        check_shape(count, 1, content.size, content.name)
        return DEFAULT_ALTREP_MAP[kind](state)

    def as_text(state: "RObject") -> tuple["RObjectInfo", object]:
        numbers = state.value[0].value
        check_shape(len(numbers), 25, content.size, content.name)
        missing = np.ma.getmaskarray(numbers) | np.isnan(np.ma.getdata(numbers))
        state.value[0].value = np.ma.getdata(numbers)
        info, cells = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
        for k in np.flatnonzero(missing):
            cells[k].value = None
        if numbers.dtype.kind == "i":
            for k in np.flatnonzero(~missing):
                cells[k].value = b"%d" % numbers[k]
        return info, cells

    constructors = {
        **DEFAULT_ALTREP_MAP,
        b"compact_intseq": lambda state: sequence(b"compact_intseq", state),
        b"compact_realseq": lambda state: sequence(b"compact_realseq", state),
        b"deferred_string": as_text,
    }
    # About the file's ending.
    with ignoring(UserWarning):
        return parse_data(content.whole(), altrep_constructor_dict=constructors)


def _pairs(node: "RObject | None") -> Iterator[tuple[str, "RObject"]]:
    """The names and values of a pairlist, such as an object's attributes."""
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


def _floats(node: "RObject") -> Array:
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN.
        values = np.array(np.ma.getdata(node.value), float)
        values[np.ma.getmaskarray(node.value) | np.isnan(values)] = np.nan
    return values


def _microseconds(seconds: Array, kind: str) -> pd.Series:
    finite = np.where(np.isfinite(seconds), seconds, np.nan)
    return pd.Series(np.round(finite * 1e6).astype(f"{kind}64[us]"))


class _Reader:
    """Turns the parsed objects of one file into columns."""

    def __init__(self, name: str, encoding: str | None, native: str | None) -> None:
        self._name = name
        self._encoding = encoding
        self._native = native if native and native.upper().startswith(("CP", "ISO")) else "utf-8"
        self.guessed = False

    def frames(self, node: "RObject", path: str) -> Iterator[tuple[str, "RObject"]]:
        """The data frames in an object, by name."""
        about = dict(_pairs(node.attributes))
        children = list(_pairs(node))
        if node.info.type.name == "VEC":
            if "data.frame" in self._texts(about.get("class")):
                yield path, node
            elif "class" not in about:
                names = self._texts(about.get("names")) or [None] * len(node.value)
                named = enumerate(zip(names, node.value, strict=True), 1)
                children = [(key or str(k), child) for k, (key, child) in named]
        for key, child in children:
            yield from self.frames(child, f"{path}${key}" if path else key)

    def table(self, frame: "RObject", size: int) -> pd.DataFrame:
        """A data frame, with its value labels."""
        about = dict(_pairs(frame.attributes))
        check_shape(1, len(frame.value), size, self._name)
        labels: dict[str, dict[float | str, str]] = {}
        columns: list[tuple[str, pd.Series]] = []
        censoring = {}
        if (rows := about.get("row.names")) and rows.info.type.name == "STR":
            names = self._texts(rows)
            if not all(str(name).isdigit() for name in names):
                columns.append((ROW_NAMES, pd.Series(names)))
        for title, node in zip(self._texts(about.get("names")), frame.value, strict=True):
            header = str(title)
            own = dict(_pairs(node.attributes))
            if "dim" in own and len(node.value) != own["dim"].value[0]:
                columns += self._matrix(header, node, own)
                if "Surv" in self._texts(own.get("class")):
                    censoring[header] = self._texts(own.get("type"))[0]
                continue
            column = self._column(header, node, own)
            if "labels" in own and any("labelled" in str(c) for c in self._texts(own.get("class"))):
                column, labels[header] = self._labelled(column, own)
            columns.append((header, column))
        refuse_repeats((header for header, _ in columns), self._name)
        if len({len(column) for _, column in columns}) != 1:
            raise ValueError("it has no columns, or they differ in length")
        table = labelled_table(dict(columns), labels)
        if censoring:
            table.attrs["censoring"] = censoring
        return table

    def _column(self, header: str, node: "RObject", about: dict[str, "RObject"]) -> pd.Series:
        """A vector as a column. `about` has its attributes, whose class says what it is."""
        kind = node.info.type.name
        classes = self._texts(about.get("class"))
        if kind == "STR":
            return pd.Series(self._texts(node))
        if kind not in ("LGL", "INT", "REAL"):
            raise GemspyError(
                f"The column {header!r} of {self._name} is a list or the like. In R, drop it, or "
                "convert it, as with unlist() or as.POSIXct()."
            )
        if "integer64" in classes:
            whole = node.value.view(np.int64)
            return from_arrow(pa.chunked_array([pa.array(whole, mask=whole == -(2**63))]))
        values = _floats(node)
        if "factor" in classes:
            codes, levels = pd.factorize(pd.Index(self._texts(about["levels"]), dtype=object))
            where = np.append(-1, codes)[np.nan_to_num(values).astype(int)]
            return pd.Series(pd.Categorical.from_codes(where, levels, "ordered" in classes))
        if "Date" in classes:
            return _microseconds(values * _SECONDS["days"], "datetime")
        if "POSIXct" in classes:
            stamps = pd.DatetimeIndex(_microseconds(values, "datetime"), tz="UTC")
            # An empty zone stands for that of whoever looks, which the file does not tell.
            zone = next(iter(self._texts(about.get("tzone"))), None)
            return pd.Series(stamps.tz_convert(zone) if zone in available_timezones() else stamps)
        if "difftime" in classes:
            return _microseconds(
                values * _SECONDS[str(self._texts(about["units"])[0])], "timedelta"
            )
        return pd.Series(values.astype(bool) if kind == "LGL" and np.all(values >= 0) else values)

    def _matrix(
        self, header: str, node: "RObject", about: dict[str, "RObject"]
    ) -> list[tuple[str, pd.Series]]:
        """A matrix, such as a Surv object, as several columns."""
        rows, count = about["dim"].value
        check_shape(1, count, 0, self._name)
        names = self._texts(about["dimnames"].value[1]) if "dimnames" in about else []
        cells = self._column(header, node, {}).to_numpy().reshape(count, rows)
        titles = names or range(1, count + 1)
        return [(f"{header}.{t}", pd.Series(c)) for t, c in zip(titles, cells, strict=True)]

    def _labelled(
        self, column: pd.Series, about: dict[str, "RObject"]
    ) -> tuple[pd.Series, dict[float | str, str]]:
        """A column of the package haven without its missing values, and its labels."""

        def present(values: pd.Series) -> pd.Series:
            if "na_values" in about:
                values = values.mask(values.isin(self._column("", about["na_values"], {})))
            if "na_range" in about:
                values = values.mask(values.between(*_floats(about["na_range"])))
            return values

        if about["labels"].value is None:
            return present(column), {}
        codes = present(self._column("", about["labels"], {})).tolist()
        names = self._texts(dict(_pairs(about["labels"].attributes)).get("names"))
        pairs = zip(codes, names, strict=False)
        return present(column), {code: name for code, name in pairs if name and pd.notna(code)}

    def _texts(self, node: "RObject | None") -> list[str | None]:
        if node is None or node.info.type.name != "STR":
            return []
        return [None if cell.value is None else self._text(cell) for cell in node.value]

    def _text(self, cell: "RObject") -> str:
        data: bytes = cell.value
        if cell.info.gp & (_UTF_8 | _LATIN_1):
            encoding = "utf-8" if cell.info.gp & _UTF_8 else "cp1252"
        else:
            encoding = self._encoding or self._native
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            self.guessed = True
            return data.decode("cp1252")
