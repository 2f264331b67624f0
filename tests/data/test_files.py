"""Files as people save them give the data set of the clean file, or an error that says why not."""

import gzip
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

from torchvda import InputError
from torchvda.data import load_dataset, memory
from torchvda.data.tables.cells import table
from torchvda.data.tables.encoding.encoder import Encoder
from torchvda.data.tables.formats import delimited
from torchvda.data.tables.prediction import NewRows

N = 24
FRAME = pd.DataFrame(
    {
        "größe": np.round(np.random.default_rng(0).normal(size=N) * 9, 2),
        "count": np.arange(N) % 5,
        "site": np.array(["Zürich", "NA", "a, b"])[np.arange(N) // 2 % 3],
        "kind": np.array(["01", "NA", "bénin"])[np.arange(N) % 3],
    }
)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
LINES = CLEAN.splitlines()
EXPECTED = np.column_stack([FRAME["größe"], FRAME["count"], pd.get_dummies(FRAME["site"])])


@pytest.fixture
def load(tmp_path):
    def read(content, name="table.csv", **options):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_dataset("file", **{"path": path, "target": "kind", "test_size": 0, **options})

    return read


def csv(frame=FRAME, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def titled_workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    sheet = book.create_sheet("data")
    for row in (["Results"], [], [None, *FRAME], *([None, *r] for r in FRAME.to_numpy())):
        sheet.append(row)
    for (cell,) in sheet.iter_rows(min_col=5, max_col=5):
        if cell.value == "01":
            cell.value, cell.number_format = 1, "00"
    book.save(path)


FORMS = {
    "clean": CLEAN,
    "tsv": csv(sep="\t"),
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": csv(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows code page": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308").replace("ö", "o\u0308"),
    "semicolons and decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "announced delimiter": "sep=;\n" + csv(sep=";"),
    "title": "Tumours, by kind\n\n" + CLEAN,
    "padded title": "kind,,,\nExported,2024,,\n" + CLEAN,
    "empty rows": "\n".join([*LINES[:5], "", ",,,", "  ", *LINES[5:], "", ",,,"]),
    "stray spaces": csv(sep="|", quoting=1).replace("|", " , ").replace('NA"', 'NA "'),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "pandas index": csv(index=True),
    "pandas index saved twice": csv(FRAME.reset_index(names="Unnamed: 0")),
    "r write.csv": csv(FRAME.rename(lambda i: f"s{i}"), index=True, quoting=2),
    "r write.table": csv(FRAME.rename(str), index=True, index_label=False, sep=" ", quoting=2),
    "parquet": lambda path: FRAME.set_axis(np.arange(N) ** 2).to_parquet(path),
    "parquet categories": lambda path: FRAME.astype({"site": "category"}).to_parquet(path),
    "xlsx": titled_workbook,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(load, form):
    data = load(FORMS[form])
    assert data.feature_names == ["größe", "count", "site=NA", "site=Zürich", "site=a, b"]
    assert [data.classes[i] for i in data.y_train] == FRAME["kind"].tolist()
    np.testing.assert_array_equal(data.X_train, EXPECTED)


def edited(row, column, value):
    frame = FRAME.astype(object)
    frame.loc[row, column] = value
    return csv(frame)


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (edited(5, "größe", "high"), r"row 7, column 'größe': 'high'", {"missing_values": "high"}),
        (edited(5, "count", "1_2"), r"row 7.*'1_2'.*text", {"text": ["count"]}),
        (edited(5, "größe", "inf"), r"row 7.*infinite", {"ignore": ["größe"]}),
        (edited(2, "größe", "1,234.5"), r"row 4.*thousands", {"thousands": ","}),
        (csv(FRAME.assign(größe="5%")), "signs such as %", {"text": "größe"}),
        (csv(FRAME.assign(größe="1,234")), r"decimal=',' or thousands", {"decimal": ","}),
        ("размер,kind\n1,a\n2,b\n".encode("cp1251"), "encoding=", {"encoding": "cp1251"}),
        ("\n".join(LINES[1:]), "no column 'kind'", {"header": 0, "target": "x4"}),
        (CLEAN + "1,2\n", "row 26 has 2 fields", None),
        (CLEAN + '1,2,"open,01\n1,2,NA,01\n', "row 26 has broken quoting", None),
        (CLEAN.replace("count", "größe"), "more than one feature named", None),
        (CLEAN.replace("kind", "Kind"), "did you mean 'Kind'", None),
        (csv(FRAME.assign(kind=np.arange(N) / 7)), "24 different labels", None),
        (csv(FRAME.assign(kind="a")), "two or more classes", None),
        (gzip.compress(CLEAN.encode())[:-20], "truncated", None),
        (b"PAR1 and nothing else", "damaged", None),
        (b"PK\x03\x04 cut short", "damaged", None),
        (bytes(range(256)), "not a text file", None),
        (LINES[0], "no rows", None),
        ("", "empty", None),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_a_doubtful_file_names_the_cause_and_the_remedy(load, content, message, remedy):
    with pytest.raises(InputError, match=message):
        load(content)
    if remedy:
        assert np.isfinite(load(content, **remedy).X_train).all()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("patient", [f"P{i}" for i in range(N)]),
        ("sample", np.arange(N) + 101),
        ("PatientID", np.arange(N) ** 2 % 1009),
    ],
)
def test_an_id_column_is_noticed(load, name, values):
    data = load(csv(FRAME.assign(**{name: values})))
    assert data.encoder.features == ["größe", "count", "site"]
    assert data.ids_train.tolist() == list(map(str, values))
    assert any(name in note and "id" in note for note in data.notes)


def test_a_declared_feature_is_used_although_it_counts_the_rows(load):
    assert "year" in load(csv(FRAME.assign(year=range(N))), numeric="year").feature_names


def test_missing_values_and_categories_come_from_training_rows_only(load, tmp_path):
    (tmp_path / "test.csv").write_text("kind,site,count,größe\n01,Bern,,1000\nnew,,2,NA\n", "utf-8")
    data = load(edited(0, "größe", "n/a"), test_path=tmp_path / "test.csv")
    mean, third = FRAME["größe"][1:].mean(), [1 / 3] * 3
    assert data.X_train[0, 0] == pytest.approx(mean)
    expected = [[1000, FRAME["count"].mean(), *third], [mean, 2, *third]]
    np.testing.assert_allclose(data.X_test, expected)
    notes = " ".join(data.notes)
    for words in ("1 missing value in the training", "3 missing values in the test", "Bern", "new"):
        assert words in notes


def test_rows_are_dropped_on_request(load):
    data = load(edited(3, "site", ""), missing="drop")
    np.testing.assert_array_equal(data.X_train, np.delete(EXPECTED, 3, 0))
    assert "Left out 1 row of table.csv with missing" in " ".join(data.notes)


def test_groups_weights_and_ids_follow_their_rows(load):
    frame = FRAME.assign(who=[f"r{i}" for i in range(N)], lab=np.arange(N) // 3, w=np.arange(N) / 2)
    data = load(csv(frame), id="who", group="lab", weight="w", test_size=0.25)
    rows = np.array([int(name[1:]) for name in data.ids_train])
    np.testing.assert_array_equal(data.weights_train, rows / 2)
    np.testing.assert_array_equal(data.X_train, EXPECTED[rows])
    assert len(data.y_test) == 6
    assert not {int(name[1:]) // 3 for name in data.ids_test} & set(rows // 3)


X = np.random.default_rng(1).normal(size=(N, 4)).round(3) * (np.arange(4 * N).reshape(N, 4) % 3 > 0)
Y = np.arange(N) % 3 - 1


@pytest.mark.parametrize("form", ["npz", "sparse npz", "npy", "svmlight", "expression"])
def test_matrices(load, tmp_path, form):
    labels, samples = tmp_path / "labels.csv", [f"s{i}" for i in range(N)]
    pd.DataFrame({"sample": samples, "class": Y})[::-1].to_csv(labels, index=False)
    np.save(tmp_path / "y.npy", Y)
    turned = pd.DataFrame(X.T, ["x1", "x2", "x3", "x4"], samples).assign(about="a gene")
    beside = {"labels_path": tmp_path / "y.npy"}
    content, name, options = {
        "npz": (lambda path: np.savez(path, X=X, y=Y), "a.npz", {}),
        "sparse npz": (
            lambda p: scipy.sparse.save_npz(p, scipy.sparse.csc_array(X)),
            "a.npz",
            beside,
        ),
        "npy": (lambda path: np.save(path, X), "a.npy", beside),
        "svmlight": (lambda p: dump_svmlight_file(X, Y, str(p), zero_based=False), "a.txt", {}),
        "expression": (
            turned.to_csv(sep="\t"),
            "a.tsv",
            {"labels_path": labels, "features_in_rows": True},
        ),
    }[form]
    data = load(content, name, target=None, **options)
    sparse = scipy.sparse.issparse(data.X_train)
    assert sparse == (form in ("sparse npz", "svmlight"))
    np.testing.assert_array_equal(data.X_train.toarray() if sparse else data.X_train, X)
    assert (data.classes, data.feature_names) == ([-1, 0, 1], ["x1", "x2", "x3", "x4"])
    np.testing.assert_array_equal(data.y_train, Y + 1)


@pytest.mark.parametrize("form", ["clean", "parquet"])
def test_a_large_table_is_spooled_in_chunks(load, monkeypatch, form):
    expected = load(FORMS[form], test_size=0.25)
    monkeypatch.setattr(memory, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(table, "_BLOCK_CELLS", 1)
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 100)
    data = load(FORMS[form], test_size=0.25)
    assert isinstance(data.X_train, np.memmap)
    np.testing.assert_array_equal(data.X_train, expected.X_train)
    np.testing.assert_array_equal(data.X_test, expected.X_test)


def test_a_large_npy_file_is_used_where_it_lies(load, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "IN_MEMORY_BYTES", 0)
    (tmp_path / "y.txt").write_text("\n".join(map(str, Y)))
    data = load(lambda p: np.save(p, X), "a.npy", target=None, labels_path=tmp_path / "y.txt")
    assert data.X_train.filename == tmp_path / "a.npy"
    np.testing.assert_array_equal(data.y_train, Y + 1)


def test_what_cannot_fit_is_refused(load, monkeypatch):
    with pytest.raises(InputError, match="limit is 5,000,000"):
        load("1 1:1 900000000:1\n0 2:1\n", "a.svm", target=None)
    monkeypatch.setattr("torchvda.core.memory.free_memory", lambda: 100)
    with pytest.raises(InputError, match="GB of memory"):
        load(lambda path: np.savez(path, X=X, y=Y), "a.npz", target=None)


def test_a_workbook_with_two_tables_or_an_uncomputed_formula_is_refused(load):
    def two(path):
        with pd.ExcelWriter(path) as writer:
            FRAME.to_excel(writer, sheet_name="old", index=False)
            FRAME.assign(count="=1+1").to_excel(writer, sheet_name="new", index=False)

    with pytest.raises(InputError, match="sheet='old'"):
        load(two, "a.xlsx")
    with pytest.raises(InputError, match="B2 is a formula"):
        load(two, "a.xlsx", sheet="new")
    np.testing.assert_array_equal(load(two, "a.xlsx", sheet="old").X_train, EXPECTED)


@pytest.mark.parametrize("kind", [pd.DataFrame, dict, "nullable"])
def test_the_encoder_takes_only_the_needed_columns_by_name(load, kind):
    encoder = Encoder.from_json(load(CLEAN).encoder.to_json())
    table = {"site": ["Bern", "NA", None], "count": [1, np.nan, 3]}
    table = pd.DataFrame(table).convert_dtypes() if kind == "nullable" else kind(table)
    ((X, _),) = rows = NewRows(table, encoder, [1, 3])
    np.testing.assert_allclose(X, [[1, 1 / 3], [FRAME["count"].mean(), 0], [3, 1 / 3]])
    assert re.search("Imputed 2 missing.*1 value not seen.*Bern", " ".join(rows.notes))
    with pytest.raises(InputError, match="lacks 1 feature that the model uses: 'größe'"):
        NewRows(table, encoder, [0])


@pytest.mark.parametrize(
    ("content", "values", "ids"),
    [
        ("x2\n1,5\n2,25\n", [1.5, 2.25], None),
        ('x2\n1.5\n""\n', [1.5, 7], None),
        ('"x2"\n"a",1.5\n"b",2\n', [1.5, 2], ["a", "b"]),
        ("Title\nwho;other;x2\n007;?;1,5\n", [1.5], ["007"]),
        ("0 1:4\n1 1:2\n", [0, 0], None),
    ],
)
def test_rows_for_prediction(tmp_path, content, values, ids):
    (tmp_path / "new").write_text(content)
    encoder = Encoder(["x1", "x2"], fill=np.array([0.0, 7.0]), id_column="who")
    ((X, found),) = NewRows(tmp_path / "new", encoder, [1])
    assert (memory.dense(X)[:, 0].tolist(), found) == (values, ids)
