"""The page in the browser that ``gemspy app`` serves.

Each of its three parts has a state of plain data, a form of controls that changes the state, and a
view that fills a `Sheet` from it. A view is written in terms, which give both a value and the
Python that computes it. A `Workspace` holds the state of one tab, and a `WorkStore` keeps it on
disk.
"""
