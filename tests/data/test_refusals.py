"""What cannot be read with certainty is refused, with its place and cause."""

import gzip
import pickle
import sys
import zipfile

import numpy as np
import pytest

from qgnn.data import limits, read_tracks, simulate, to_words
from qgnn.errors import QgnnError

PHIS, THETAS = (["Phi_0", "Phi_2", "Phi_3", "Phi_4"], ["Theta_0", "Theta_2", "Theta_3", "Theta_4"])


def refusal(data, **options):
    with pytest.raises(QgnnError) as caught:
        read_tracks(data, **options)
    return str(caught.value)


def with_cell(table, row, column, value):
    table = table.astype(str).astype(object)
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("Theta_2", "abc", "'abc' is not a number"),
        ("Theta_2", "1_0", "'1_0' is not a number"),
        ("Phi_3", "47,5", "'47,5' is not a number"),
        ("Zone", "NaN", "'NaN' is not a number"),
        ("Mask_0", "", "the cell is empty"),
        ("Mask_0", "inf", "'inf' is infinite"),
        ("Phi_0", "-inf", "'-inf' is infinite"),
        ("EtaAngle", "1e999", "'1e999' is infinite"),
        ("q/pt", "0.0", "'0.0' is zero"),
        ("q/pt", "1e-60", "'1e-60' is zero"),
        ("q/pt", "1e60", "'1e60' is too large"),
    ],
)
def test_bad_cell(column, value, cause, table, clean, save, small_pieces, caplog):
    table = with_cell(table, 41, column, value)
    path = save("Title\n\n" + table.to_csv().replace("\n40,", "\n\n40,"))
    assert f"{path}, line 46 (row 41), column {column}: {cause}" in refusal(path)
    assert f"row 41, column {column}: {cause}" in refusal(table)

    tracks = read_tracks(path, skip_bad_rows=True)
    assert (tracks.fingerprint, tracks.skipped) == (clean[clean.row != 41].fingerprint, 1)
    assert "Skipped 1 of 60 rows" in caplog.text


def test_the_earliest_fault_is_named(table):
    table.loc[30, "Phi_0"] = table.loc[4, "Zone"] = np.nan
    assert "row 4, column Zone" in refusal(table)


def test_a_point_among_decimal_commas_is_ambiguous(table, save):
    path = save(with_cell(table, 7, "Phi_0", "?").to_csv(sep=";").replace(".", ",").replace("?", "1.234"))
    assert "line 9 (row 7), column Phi_0: '1.234'" in refusal(path)


@pytest.mark.parametrize(("lost", "column"), [(5, "EtaAngle"), (14, "PhiAngle"), (36, "MedianTheta")])
def test_cut_off_last_line(lost, column, table, save):
    path = save(table.to_csv(float_format="%.6f")[:-lost])
    assert f"line 61 (row 59): the last line is cut off in column {column}" in refusal(path)
    tracks = read_tracks(path, skip_bad_rows=True)
    assert (len(tracks), tracks.skipped) == (59, 1)


def test_a_last_cell_that_may_be_cut_off_is_pointed_out(table, save, caplog):
    read_tracks(save(table.to_csv(float_format="%.6f")[:-2]))
    assert "Check that its EtaAngle is not cut off" in caplog.text


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda line: line.replace(",", ",1,", 1), "37 cells where the header has 36"),
        (lambda line: line.replace(",0.0", "", 1), "35 cells where the header has 36"),
        (lambda line: line.replace("fine", '"open'), "quotation mark"),
    ],
)
def test_a_broken_line_spoils_itself_alone(damage, cause, table, clean, save):
    lines = table.assign(note="fine").to_csv().splitlines()
    lines[11], lines[31] = damage(lines[11]), damage(lines[31])
    path = save("\n".join([*lines, ""]))
    assert "line 12 (row 10)" in refusal(path) and cause in refusal(path)
    tracks = read_tracks(path, skip_bad_rows=True)
    assert tracks.fingerprint == clean[~np.isin(clean.row, [10, 30])].fingerprint
    assert (tracks.rows_read, tracks.skipped) == (60, 2)


def test_missing_and_doubled_columns(table, save):
    assert "tracks.csv lacks the columns Theta_3, q/pt" in refusal(
        save(table.drop(columns=["Theta_3", "q/pt"]).to_csv())
    )
    assert "--column 'q/pt=qOverPt'" in refusal(table.rename(columns={"q/pt": "qOverPt"}))
    assert "column Zone more than once, as columns 31, 36" in refusal(save(table.assign(ZONE=1).to_csv()))
    assert "no header" in refusal(save(table.to_csv(header=False)))


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"Phi_0": "PhiAngle"}, "can never be inputs"),
        ({"Zone": " Q/PT"}, "can never be inputs"),
        ({"Zone": "Unnamed: 0"}, "can never be inputs"),
        ({"Zone": "k", "q/pt": "k"}, "can never be inputs"),
        ({"Phi_0": "Phi_2"}, "as both Phi_0 and Phi_2"),
        ({"theirs": "Phi_0"}, "none of ours"),
        ({"Phi_0": "a", "phi_0": "b"}, "twice"),
        ({"Phi_0": "typo"}, "lacks the column typo (Phi_0)"),
    ],
)
def test_bad_mapping(columns, cause, table):
    assert cause in refusal(table, columns=columns, truth=False)


@pytest.mark.parametrize(
    ("columns", "convert", "unit"),
    [
        (PHIS, np.radians, "radians"),
        (PHIS, lambda phi: phi * 60, "counts"),
        (THETAS, np.radians, "radians"),
        (THETAS, lambda theta: (theta / 0.285).round(), "counts"),
        (THETAS, lambda theta: theta.astype(float) / 0.285, "counts"),
        (THETAS, lambda theta: theta + 8.5, "degrees from the beam"),
        (["BendingAngle_0"], np.radians, "radians"),
        (["q/pt"], lambda k: 1 / k, "GeV"),
        (["q/pt"], lambda k: k / 1000, "1/MeV"),
    ],
)
def test_wrong_unit(columns, convert, unit, table):
    one = table.assign(**{columns[-1]: convert(table[columns[-1]])})
    message = refusal(one, skip_bad_rows=True)
    assert f"column {columns[-1]}," in message and f"look like {unit}." in message
    if len(columns) == 4:
        table[columns] = convert(table[columns])
        assert f"look like {unit}." in refusal(table[:1])


def test_good_tracks_pass_the_unit_check_however_few_or_sorted():
    table = simulate(20_000)
    for column in ("Phi_2", "Theta_0", "q/pt"):
        ordered = table.iloc[table[column].abs().argsort()]
        for rows in (1, 3, 50):
            assert len(read_tracks(ordered[:rows])) == len(read_tracks(ordered[-rows:])) == rows


@pytest.mark.parametrize(("column", "value"), [("Phi_0", 3000), ("Phi_2", 0.5), ("Theta_3", 40), ("Theta_3", 1e30)])
@pytest.mark.parametrize("rows", [1, 5, 60])
def test_an_outlier_is_not_a_wrong_unit(column, value, rows, table):
    table.loc[0, column] = value
    assert len(read_tracks(table[:rows])) == rows


def test_words_beyond_their_format_are_kept_finite_and_reported(table, caplog):
    table = table.astype(float)
    table.loc[:2, "Phi_0"] = [-5, 1e300, -1e300]
    words = read_tracks(table).words
    assert words[0, 0] == -300 and words[1, 0] > 1e37 and words[2, 0] < -1e37 and np.isfinite(words).all()
    assert "3 of 60 tracks have a value far outside" in caplog.text


def test_to_words_drops_no_row(table):
    assert to_words(table[:0]).shape == (0, 31)
    with pytest.raises(QgnnError, match="row 3, column Zone"):
        to_words(with_cell(table, 3, "Zone", "nan"))
    with pytest.raises(QgnnError, match=r"Row 8 .* lacks a station"):
        to_words(with_cell(table, 8, "Mask_2", "1"))


def test_nothing_to_read(table, save, tmp_path):
    assert "is empty" in refusal(save(""))
    assert "no rows" in refusal(save(table[:0].to_csv()))
    assert "no rows" in refusal(save(table[:0].to_parquet()))
    assert "does not exist" in refusal([save(table.to_csv()), tmp_path / "absent.csv"])
    assert "is a folder" in refusal(tmp_path)
    assert "Give a path" in refusal([]) and "Give a path" in refusal(table.to_numpy())


def test_foreign_and_damaged_files(table, save):
    assert "pickle" in refusal(save(pickle.dumps(table)))
    assert "no table that qgnn reads" in refusal(save(np.random.default_rng(0).bytes(5000)))
    assert "damaged" in refusal(save(gzip.compress(table.to_csv().encode())[:-30]))
    assert "damaged" in refusal(save(table.to_parquet()[:-30]))


@pytest.mark.parametrize(
    ("members", "cause"),
    [(["a.csv", "b.csv"], "a.csv, b.csv"), ([], "nothing"), (["[Content_Types].xml"], "spreadsheet")],
)
def test_zip_without_one_table(members, cause, table, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "tracks.zip", "w") as archive:
        for member in members:
            archive.writestr(member, table.to_csv())
    assert cause in refusal(path)


def test_an_npz_cannot_run_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    np.savez(path := tmp_path / "tracks.npz", variables=np.array([Trap()]), parameters=np.ones((1, 3)))
    assert "pickled" in refusal(path)
    assert not (tmp_path / "sprung").exists()
    np.load(path, allow_pickle=True)["variables"][0].close()
    assert (tmp_path / "sprung").exists()


def test_misshapen_npz(tmp_path):
    path = tmp_path / "tracks.npz"
    np.savez(path, variables=np.ones((5, 31)), parameters=np.ones((5, 3)))
    assert "87 columns" in refusal(path)
    np.savez(path, variables=np.ones((5, 87)), parameters=np.ones((4, 3)))
    assert "has 4 rows" in refusal(path)
    with zipfile.ZipFile(path, "w") as archive, archive.open("variables.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f4", "fortran_order": False, "shape": (10**12, 87)})
    assert "size that it declares" in refusal(path, truth=False)


def test_root_files_that_are_no_table(table, tmp_path, monkeypatch):
    uproot, awkward = pytest.importorskip("uproot"), pytest.importorskip("awkward")
    path = tmp_path / "tracks.root"
    branches = {name: table[name].to_numpy() for name in table.columns[:31]}
    with uproot.recreate(path) as file:
        file.mktree("one", {**branches, "Zone": awkward.Array([[1.0, 2.0]] * len(table))})
    assert "a list per entry in Zone" in refusal(path, truth=False)
    with uproot.update(path) as file:
        file.mktree("two", branches)
    assert "several trees" in refusal(path, truth=False)
    monkeypatch.setitem(sys.modules, "uproot", None)
    assert "qgnn[uproot]" in refusal(path)


def test_limit_on_file_size(tmp_path):
    with (path := tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "16 GiB" in refusal(path)
    path.unlink()


def test_limit_on_line_length(table, save):
    path = save(table.to_csv() + "1" * (limits.LINE_BYTES + 1) + "\n")
    assert "line 62: it is longer than the limit" in refusal(path)


@pytest.mark.parametrize("form", ["gzip", "zip", "parquet"])
def test_limit_on_unpacking(form, table, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PACKING_RATIO_FROM_BYTES", 2**20)
    path = tmp_path / "bomb"
    repeated = table.iloc[[0] * 20_000]
    if form == "parquet":
        repeated.to_parquet(path, index=False)
    else:
        repeated.to_csv(path, compression=form)
    assert "100 times its size" in refusal(path)


def test_limits_on_nesting_empty_lines_bad_rows_and_tracks(table, save, monkeypatch):
    text = table.to_csv().encode()
    assert "packed more than" in refusal(save(gzip.compress(gzip.compress(gzip.compress(text)))))
    for limit, content, cause in [
        ("SPARE_EMPTY_LINES", text + b"\n" * 1000, "empty lines"),
        ("MOSTLY_BAD_FROM_ROWS", text + b'a","b\n' * 1000, "limit for leaving rows out"),
        ("TRACKS_IN_MEMORY", text, "tracks in memory"),
    ]:
        assert len(read_tracks(save(content), skip_bad_rows=True)) == 60
        with monkeypatch.context() as lowered:
            lowered.setattr(limits, limit, 50)
            assert cause in refusal(save(content), skip_bad_rows=True)
