"""qgnn-data"""

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from qgnn.cli.reading import TRACK_FILE, column_option
from qgnn.cli.shell import Result, command, group, table

if TYPE_CHECKING:
    from qgnn.data import Inspection


@group
def main() -> None:
    """Simulate tracks, or look into a file of them."""


@command(main)
@click.option("--rows", type=click.IntRange(min=1), required=True, help="How many tracks.")
@click.option("--out", type=click.Path(dir_okay=False), required=True, help="A .csv, .csv.gz, .zip or .parquet file.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same tracks.")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def simulate(rows: int, out: str, seed: int, force: bool) -> Result:
    """Write simulated tracks in the layout of the Kaggle table."""
    from qgnn.data import write_simulated

    write_simulated(out, rows, seed, force=force)
    return Result({"out": out, "rows": rows, "seed": seed}, f"Wrote {rows:,} simulated tracks to {out}.")


@command(main)
@click.argument("file", type=TRACK_FILE)
@column_option
def inspect(file: str, columns: dict[str, str]) -> Result:
    """Say what FILE holds and what is wrong with it. The exit status is 1 if it cannot be read as it is."""
    from qgnn.data import inspect_file

    found = inspect_file(file, columns=columns)

    def fail() -> None:
        remedy = " Correct the bad rows, or leave them out with --skip-bad-rows." if found.bad else ""
        others = f" The report lists {len(found.problems) - 1} more." if len(found.problems) > 1 else ""
        raise click.ClickException(found.problems[0] + others + remedy)

    if found.problems:
        # Once the report is printed.
        click.get_current_context().call_on_close(fail)
    return Result(asdict(found), _describe(found))


def _describe(found: "Inspection") -> str:
    lines = [f"File:    {found.file}"]
    if found.rows:
        lines += [
            f"Format:  {found.format}; {found.layout} layout",
            f"Source:  {found.source}",
            f"Rows:    {found.rows:,}: {found.tracks:,} complete tracks, {found.incomplete:,} that lack a station, "
            f"{found.bad:,} bad",
        ]
    if found.pt:
        lines.append(
            "True pT: quartiles {q1:.2f}, {median:.2f} and {q3:.2f} GeV; "
            "the IQR filter keeps {kept:,} tracks, up to {cut:.2f} GeV".format(**found.pt)
        )
    if found.ranges:
        ranges = [
            {"column": name, "lowest": f"{low:.6g}", "highest": f"{high:.6g}"}
            for name, (low, high) in found.ranges.items()
        ]
        lines += ["", table(ranges)]
    findings = [f"Problem: {text}" for text in found.problems] + [f"Warning: {text}" for text in found.warnings]
    return "\n".join([*lines, "", *(findings or ["Nothing is wrong with it."])])
