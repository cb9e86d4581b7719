"""qgnn-predict"""

from pathlib import Path

import click

from qgnn.cli.reading import reading_options
from qgnn.cli.shell import Result, command
from qgnn.training.prediction import predict_file


@command()
@click.argument("run", type=click.Path(path_type=Path))
@reading_options(required=True)
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The CSV to write.")
def main(run: Path, data: tuple[str, ...], columns: dict[str, str], skip_bad_rows: bool, out: Path) -> Result:
    """Estimate each track's pT in GeV with the model in the folder RUN. The data needs no truth column."""
    counts = predict_file(run, data, out, columns=columns, skip_bad_rows=skip_bad_rows)
    return Result({"out": out, **counts}, f"Wrote {out}: a pT for {counts['estimated']:,} of {counts['rows']:,} rows.")
