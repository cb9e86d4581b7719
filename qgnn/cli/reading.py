"""The flags of every command that reads tracks."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Function = TypeVar("Function", bound=Callable[..., Any])

TRACK_FILE = click.Path(exists=True, dir_okay=False)


def _mapping(_context: click.Context, _parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        ours, _, theirs = (part.strip() for part in pair.partition("="))
        if not ours or not theirs:
            raise click.BadParameter(f"{pair!r} is not OURS=THEIRS. Write, for example, Phi_0=phi_me11.")
        if columns.setdefault(ours, theirs) != theirs:
            raise click.BadParameter(f"{ours} is given twice. Keep one of them.")
    return columns


column_option = click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="OURS=THEIRS",
    callback=_mapping,
    help="The file's name for one of our columns, such as Phi_0=phi_me11. Repeatable.",
)


def reading_options(required: bool) -> Callable[[Function], Function]:
    """Give a command the parameters `data`, `columns` and `skip_bad_rows`, as `read_tracks` takes them."""
    data = click.option(
        "--data",
        type=TRACK_FILE,
        multiple=True,
        required=required,
        help="One or more files of tracks: CSV, zip, gzip, Parquet, npz or ROOT."
        + ("" if required else " Without it, tracks are simulated."),
    )
    skip_bad_rows = click.option(
        "--skip-bad-rows", is_flag=True, help="Leave out and count the rows that cannot be read, instead of stopping."
    )
    return lambda function: data(column_option(skip_bad_rows(function)))
