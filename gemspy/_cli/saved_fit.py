"""The option ``--save-fit`` of the commands that fit a model."""

import argparse
import os

from gemspy._basics.checks import GemspyError, as_path
from gemspy._cli.library import is_model_file
from gemspy._fitting.result import Fit


def check_fit_path(args: argparse.Namespace) -> None:
    """Refuse a path that is taken, before any time is spent on the fit."""
    if args.save_fit is None:
        return
    path = as_path("--save-fit", args.save_fit)
    if not is_model_file(path):
        raise GemspyError(f"--save-fit takes the name of a file that ends in .json; got {path}.")
    if not os.path.exists(path):
        return
    source = as_path("FILE", args.file)
    if os.path.exists(source) and path.samefile(source):
        raise GemspyError(f"--save-fit would replace {path} itself. Choose another name.")
    if not args.overwrite:
        raise GemspyError(f"{path} is there already. Choose another name, or add --overwrite.")


def save_fit(fitted: Fit, args: argparse.Namespace) -> None:
    """Write the fit to the file of ``--save-fit``, if there is one."""
    if args.save_fit is not None:
        fitted.save(args.save_fit, overwrite=args.overwrite)
        print(f"\nSaved the fit to {args.save_fit}")
