"""One table, saved in many ways, gives the same numbers or a message."""

import gzip
import lzma
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import ROOT

import rbfpde as rp
from rbfpde.formats.tables import source

FIELDS = ROOT.parent / "shared" / "data" / "fields"
DATA = np.column_stack(
    [
        np.tile([0.5, 1.25, 1500.5], 4),
        np.repeat([-2, 0, 2, 4], 3),
        np.random.default_rng(0).normal(size=(12, 2)).round(4),
    ]
)


def body(delimiter=",", write=repr, before="", after=""):
    return "".join(before + delimiter.join(map(write, row)) + after + "\n" for row in DATA.tolist())


def comma(value):
    return repr(value).replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def call(content, *arguments, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return rp.read_table(path, *arguments, **options)

    return call


PLAIN = "x,y,u,v\n" + body()
FORMS = {
    "semicolons": "X;Y;U;V\n" + body(";", comma),
    "tabs": "x\ty\tu\tv\n" + body("\t", comma),
    "blanks": "  x  y  u  v\n" + body("   ", comma, " "),
    "quoted commas": '"x","y","u","v"\n' + body(",", lambda v: f'"{comma(v)}"'),
    "thousands": "x;y;u;v\n" + body(";", lambda v: f"{v:,.4f}".translate({44: 46, 46: 44})),
    "quoted thousands": "x,y,u,v\n" + body(",", lambda v: f'"{v:,.4f}"'),
    "fortran": "x y u v\n" + body(" ", lambda v: f"{v:.8E}".replace("E", "D")),
    "minus": PLAIN.replace("-", "−"),
    "utf-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "mark": PLAIN.encode("utf-8-sig"),
    "code page": ("Größe\nx [µm];y [µm];u [µm/s];v [µm/s]\n" + body(";", comma)).encode("cp1252"),
    "old mac": PLAIN.replace("\n", "\r"),
    "title and footer": "Run 7, 20 °C, 3 bar\n63\n\n" + PLAIN + "\nEnd of data, 12 rows\n",
    "blank rows": PLAIN.replace("\n", "\n,,,\n\n# note\n"),
    "commented": "% Dimension: 2\n% X   Y   spf.U (m/s)   spf.V (m/s)\n" + body(" "),
    "spaced units": "# x mm y mm u m/s v m/s\n" + body(" "),
    "summary": "id,x,y,u,v\n" + body(before="a,").replace("a", "#2", 1) + "Mean,1,2,3,4\n",
    "unit row": "x,y,u,v\nmm,mm,m/s,m/s\n" + body(),
    "tecplot": 'TITLE="a b" VARIABLES="X mm", "Y mm", "U m/s", "V m/s" ZONE I=3, J=4, F=POINT\n'
    + body(", "),
    "long tecplot": 'VARIABLES = "x"\n"y"\n"Vx"\n"Vy"\nZONE T="1"\nI=3, J=4\n' + body(" "),
    "davis": '#DaVis 8 2D-vector 32 3 4 "position" "mm" "position" "mm" "velocity" "m/s"\n'
    + body("\t", comma),
    "text column": "site,x,y,u,v,note\n" + body(before='"New York, NY",', after=",fine"),
    "trailing": "x;y;u;v;\n" + body(";", after=";"),
    "index": ",x,y,u,v\n" + "".join(f"{k},{line}\n" for k, line in enumerate(body().split())),
    "row labels": "x y u v\n"
    + "".join(f'"{k}" {line}\n' for k, line in enumerate(body(" ").splitlines())),
    "paraview": '"Points:0","Points:1","U:0","U:1","U:2","Points:2"\n' + body(after=",0,0"),
    "grid without names": body(" ", after=" 51.5"),
    "gzip": gzip.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(read, form):
    assert (np.hstack(read(FORMS[form])) == DATA).all()


@settings(max_examples=40, deadline=None)
@given(
    st.permutations(range(4)),
    st.sampled_from(["x y u v", "X_mm Y_mm Vx Vy", "lon lat east north", "PosX PosY dX dY"]),
    st.sampled_from([";", "\t", " ", "|"]),
    st.sampled_from(".,"),
    st.lists(st.floats(-90, 90, width=32), min_size=4, max_size=4),
)
def test_round_trip(tmp_path_factory, order, names, delimiter, decimal, extra):
    data, path = np.vstack([DATA, extra]), tmp_path_factory.mktemp("table") / "table.csv"
    rows = [np.array(names.split())[order], *data[:, order].astype(str)]
    path.write_text("\n".join(delimiter.join(row) for row in rows).replace(".", decimal))
    table = pickle.loads(pickle.dumps(rp.read_table(path)))
    assert (np.hstack(table) == data).all()
    assert table.geographic == names.startswith("lon")


@pytest.mark.filterwarnings("ignore:.* points out of the plane")
def test_columns_by_name_and_number(read):
    text = "lat,lon,T (C),vel_north,vel_east,vel_up,std_north,std_east\n"
    text += "1,2,3,4,5,6,7,8\n2,3,4,5,6,7,8,9"
    with pytest.warns(rp.AccuracyWarning, match="vel_up .* is left out"):
        table = read(text)
    assert [a[0].tolist() for a in (*table, table.sigma)] == [[2, 1], [5, 4], [8, 7]]
    scalar = read(text, (1, "LAT"), "t")
    assert (scalar.values.tolist(), scalar.value_units, scalar.lines.tolist()) == (
        [3, 4],
        ("C",),
        [2, 3],
    )
    assert read(text, where={"T": 4}).points.tolist() == [[3, 2]]
    assert read("x y z\n0 0 5\n1 1 6").values.tolist() == [5, 6]
    assert read("x y z u v w\n0 7 1 2 3 4\n1 7 2 3 4 5").values.tolist() == [[2, 4], [3, 5]]


def test_bad_rows_are_dropped_and_counted(read, caplog):
    extra = "9,9,,1,1\n9,8,NaN,#N/A,1\n9,7,9.99e9,9.99e9,1\n9,6,-999,2,1\n9,5,1,1,-3\n9,4,77,1,1\n"
    table = read("x,y,u,v,CHC\n" + extra + body(after=",1") + extra, missing=[77])
    assert (np.hstack(table) == DATA).all()
    assert table.dropped == {"flagged invalid": 2, "missing a value": 4, "holding a sentinel": 6}
    assert "kept 12 rows, and dropped 2 flagged invalid" in caplog.text
    assert read("x,y,h\n0,0,990\n1,0,999\n0,1,985").dropped == {}


def test_flags_of_either_sense(read):
    marked = "x,y,u,v,mask\n" + body(after=",1")
    assert len(read(marked + "9,9,0,0,0").points) == 12
    with pytest.raises(rp.InputError, match="good or the bad"):
        read(marked + "9,9,1,1,0")
    assert len(read(marked + "9,9,1,1,0", invalid="mask").points) == 1
    assert (
        len(read("# x y u v flags mask\n" + body(" ", after=" 0 0") + "9 9 1 1 1 0").points) == 12
    )


def test_a_short_zone_warns(read):
    with pytest.warns(rp.AccuracyWarning, match="15 points but only 12 rows"):
        read(FORMS["tecplot"].replace("J=4", "J=5"))


def test_many_zero_vectors(read):
    text = PLAIN + "".join(f"7,{k},0,-0\n" for k in range(6))
    with pytest.warns(rp.AccuracyWarning, match="6 of the 18 .* drop_zeros=True"):
        read(text)
    assert read(text, drop_zeros=True).dropped == {"all zero": 6}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,u,v,Bx,By\n" + body(after=",1,2"), r"may be .* or .*values=\.\.\."),
        ("x,y,u,v,u,v\n" + body(after=",1,2"), "may be"),
        ("x,y,u,v,lon,lat\n" + body(after=",1,2"), r"coordinates=\.\.\."),
        ("a,b,c,d\n" + body(), "columns are a, b, c, d"),
        ("1 2 3 4\n2 3 4 5\n4 5 6 7\n", "4 unnamed columns"),
        ("x;y;u;v\n1,234;2;3;4\n1;5,678;3;4\n", "thousands mark; pass decimal="),
        ("x;y;u;v\n1,25;2.5;3;4\n", "one decimal mark"),
        ("x,y,u,v\n" + body(",", comma), "header has 4 names"),
        ("x [mm],y [m],u,v\n" + body(), "different units"),
        ("x;y;u;v\n1.000;2;3;4\n500;1;2;3\n", "thousands mark"),
        ("x,y,u,v\n1,2,3\n" + body(), "line 2 has 3 cells"),
        (PLAIN + "1", "line 14 has 1 cells"),
        (PLAIN + "1,2,3", "line 14 has 3 cells"),
        (PLAIN + "1,2,3,4,5\n" + body(), "line 14 has 5 cells"),
        (PLAIN + "1,2,3,l.5\n", "line 14 has 'l.5' in v"),
        (PLAIN + PLAIN, "pass block=0"),
        (FORMS["tecplot"] + "ZONE I=3\n" + body(), "2 blocks at the same points"),
        (FORMS["tecplot"].replace("POINT", "BLOCK"), "POINT packing"),
        (FORMS["gzip"][:-20], "damaged or cut short"),
        (b"PK\3\4\0\0\0\7", "not text"),
        ("x,y,u,v\n", "no rows"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(rp.InputError, match=message):
        read(content)


def test_the_limit_on_the_unpacked_size(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 2**20)
    with pytest.raises(rp.InputError, match="limit of 1 MiB"):
        read(gzip.compress(b"1 2 3 4\n" * 2**18))


@pytest.mark.skipif(not FIELDS.is_dir(), reason="the measured fields are not here")
@pytest.mark.parametrize(
    ("pattern", "shape", "names"),
    [
        ("california*", (2458, 2), ("longitude", "velocity_east")),
        ("texas*", (186, 2), ("longitude", "wind_speed_east")),
        ("B00001*", (4096 - 2530, 2), ("x", "u")),
        ("Run*", (3616, 2), ("X", "U")),
        ("exp1*", (660, 2), ("column 0", "column 2")),
        ("mfMap*", (7840 - 640, 3), ("X", "mfnc.Bx")),
    ],
)
@pytest.mark.filterwarnings("ignore:velocity_up points out of the plane")
def test_measured_files(pattern, shape, names):
    table = rp.read_table(next(FIELDS.glob(pattern)), drop_zeros=True)
    assert table.points.shape == table.values.shape == shape
    assert (table.coordinate_names[0], table.value_names[0]) == names
