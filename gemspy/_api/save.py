"""The step from a method ``save`` up to the writer of model files."""

from gemspy._basics.inputs import FilePath


def save_file(saved: object, path: FilePath, overwrite: bool) -> None:
    """Write a model or a fit to a file."""
    # The writer knows the parts of fits and of the library's models, which are built on `Model`.
    from gemspy._saving.files import write_file

    write_file(saved, path, overwrite)
