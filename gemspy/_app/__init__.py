"""The page in the browser that ``gemspy app`` serves.

Each part has a state of plain data, a form that changes it, and a function that fills a `Sheet`
from it. That function is written in terms, which give both a value and its Python.
"""
