"""Invented life tables with known hazards, and ways to write them."""

import ast
import csv
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gemspy as gp

ABRIDGED = [0, 1, *range(5, 90, 5)]
LEVELS = {"female": 1.0, "male": 1.5, "total": 1.25}


def rates(ages, level=1.0):
    return level * (0.002 + 0.00002 * np.exp(0.09 * np.asarray(ages, float)))


def invented(ages, level=1.0):
    """The hazard is constant in each interval, and the last is open."""
    mx = rates(ages, level)
    qx = 1 - np.exp(-mx * np.append(np.diff(ages), np.inf))
    lx = 1e5 * np.append(1, np.cumprod(1 - qx)[:-1])
    lived = lx * qx / mx
    left = np.cumsum(lived[::-1])[::-1]
    table = pd.DataFrame({"age": ages, "mx": mx, "qx": qx, "lx": lx, "dx": lx * qx, "Lx": lived})
    table = table.assign(Tx=left, ex=left / lx)
    return table.round({"mx": 6, "qx": 6, "lx": 0, "dx": 0, "Lx": 0, "Tx": 0, "ex": 2})


def assert_level(law, ages, level=1.0, **person):
    ages = np.array([age for age in ages if age <= 85], float)
    found = law.hazard(ages + 0.25, baseline=person or None)
    np.testing.assert_allclose(found, rates(ages, level), rtol=0.012)


def assert_sexes(law, ages, factor=1.0):
    for sex in ("female", "male"):
        assert_level(law, ages, factor * LEVELS[sex], sex=sex)


def bands(form="{}-{}", first="0", last="85+"):
    return [first, form.format(1, 4), *(form.format(a, a + 4) for a in ABRIDGED[2:-1]), last]


def as_csv(folder, rows, name="table.csv", **options):
    with open(folder / name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file, **options).writerows(rows)
    return folder / name


def as_book(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(folder / "table.xlsx")
    return folder / "table.xlsx"


def offered(source, **options):
    """The laws that result from pasting each ``select=`` that the refusal offers."""
    with pytest.raises(gp.GemspyError, match="select=") as caught:
        gp.LifeTable(source, **options)
    choices = map(ast.literal_eval, re.findall(r"select=(\{.*?\})", str(caught.value)))
    return [gp.LifeTable(source, **options | {"select": choice}) for choice in choices]
