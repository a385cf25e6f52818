"""Parquet files."""

import pandas as pd
import pyarrow as pa

from gemspy._files.content import Content
from gemspy._files.frames import from_arrow, refuse_repeats
from gemspy._files.limits import check_shape, check_unpacked, most_unpacked, or_damaged


def parquet_table(content: Content) -> pd.DataFrame:
    """The table, with a named index as columns, and text as in a compact table."""
    import pyarrow.parquet as pq

    name, size = content.name, content.size
    with or_damaged(name, "a Parquet file"):
        data = pa.py_buffer(content.whole())
        file = pq.ParquetFile(data)
        about, schema = file.metadata, file.schema_arrow
        check_shape(about.num_rows, about.num_columns, size, name)
        check_unpacked(_unpacked_size(file), most_unpacked(size), name)
        refuse_repeats(schema.names, name)
        coded = {field.name for field in schema if pa.types.is_dictionary(field.type)}
        # Text is read once for each distinct value, however many rows repeat it.
        repeated = [c.path for c in file.schema if c.physical_type == "BYTE_ARRAY"]
        repeated = [c for c in repeated if c not in coded]
        # In nanoseconds, Spark's timestamps would overflow outside the years 1677 to 2262.
        options = {"read_dictionary": repeated, "coerce_int96_timestamp_unit": "us"}
        stored = pq.ParquetFile(data, **options).read()
        stored.validate(full=True)
        table = pd.DataFrame({c: from_arrow(stored[c]) for c in stored.column_names}, copy=False)
        text = [c.strip() for c in schema.names if c not in coded and table[c].dtype == "category"]
        table = _with_index(table, (schema.pandas_metadata or {}).get("index_columns", []))
    table.attrs["text"] = text
    return table


def _unpacked_size(file: "pa.parquet.ParquetFile") -> int:
    """The least number of bytes that a file's values take once they are read."""
    size = 0
    for number in range(file.metadata.num_row_groups):
        group = file.metadata.row_group(number)
        for position, column in enumerate(file.schema):
            chunk = group.column(position)
            size += max(chunk.total_uncompressed_size, chunk.num_values * max(column.length, 1))
    return size


def _with_index(table: pd.DataFrame, levels: list[str | dict[str, int]]) -> pd.DataFrame:
    """Restore the index that pandas saved: as the first columns if it has a name."""
    for level in reversed(levels):
        if isinstance(level, dict):
            index = pd.RangeIndex(level["start"], level["stop"], level["step"])
            if len(index) == len(table) and level["name"] is not None:
                table.insert(0, level["name"], index)
            elif len(index) == len(table):
                table.index = index
        elif level.startswith("__index_level_"):
            table.index = pd.Index(table.pop(level).to_numpy())
        else:
            table.insert(0, level, table.pop(level))
    return table
