"""The version of the package, and of what it runs on."""

import platform

__version__ = "0.3.0"


def versions() -> dict[str, str]:
    """The versions of gemspy, of Python and of the main libraries, by name."""
    from importlib import metadata

    others = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "pyarrow")}
    return {"gemspy": __version__, "python": platform.python_version(), **others}
