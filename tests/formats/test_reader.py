"""read_mibs on files as people bring them."""

import gzip
import math
import random

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError, read_mibs
from pyomo_lbp.formats import text
from pyomo_lbp.modeling.compiler import compile_model
from tests.problems import INSTANCES, needs_shared, solve
from tests.sweeps import seeds

# Moore and Bard's example (1990), whose relaxation has the optimum -18.
MPS = """NAME example
ROWS
 N  cost
 L  r1
 L  r2
 L  r3
 G  r4
COLUMNS
    x  cost  -1  r1  -25
    x  r2  1  r3  2
    x  r4  2
    café  cost  -10  r1  20
    café  r2  2  r3  -1
    café  r4  10
RHS
    rhs  r1  30  r2  10
    rhs  r3  15  r4  15
BOUNDS
 UP bnd  x  10
 UP bnd  café  5.0
ENDATA
"""


LP = """\\ the same problem
Minimize
 cost: - x - 10 café
Subject To
 r1: -25 x + 20café <= 30
 r2: x + 2 café
     + 4 <= 14
 r3: 2 x - café =< 15
 r4: 15 <= 2 x + 10 café
Bounds
 x <= 10
 0 <= café <= 5
End
"""


BY_INDEX = "N 1\nM 4\nLC 1\nLR 3\nLR 0\nLR 1\nLR 2\nLO 1.0\nOS 1\n"


BY_NAME = (
    "@NUMVARS\n1\n@NUMCONSTRS\n4\n@VARSBEGIN\ncafé 1.0\n@VARSEND\n"
    "@CONSTRSBEGIN\nr1\nr2\nr3\nr4\n@CONSTRSEND\n@NAME\nan example\n@MPS\nold name.mps\n"
)


@pytest.fixture
def read(tmp_path):
    def write_and_read(model=MPS, aux=BY_INDEX, name="a.mps", **options):
        for path, content in ((tmp_path / name, model), (tmp_path / "a.aux", aux)):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_mibs(tmp_path / name, **options)

    return write_and_read


def content(model):
    """The names and numbers of a model."""
    compiled = compile_model(model)
    program = compiled.problem
    arrays = (
        program.matrix.toarray(),
        program.lower,
        program.upper,
        program.cost,
        program.follower_cost,
        program.integer,
    )
    return [c.name for c in compiled.variables + compiled.constraints], [array.tolist() for array in arrays]


def test_names_are_kept_and_the_optimum_is_the_published_one(read):
    m = read()
    solve(m, "lbp_global")
    assert pyo.value(m.bilevel.leader.objective) == pytest.approx(-18)
    assert (m.bilevel.leader.x["x"].value, m.bilevel.follower.y["café"].value) == pytest.approx((8, 1))
    assert list(m.bilevel.follower.rows) == ["r1", "r2", "r3", "r4"]


@pytest.mark.parametrize(
    "aux",
    [
        BY_NAME,
        BY_NAME.lower(),
        BY_NAME.replace("CONSTRS", "CONSTR"),
        BY_NAME.replace("\n", " ", 4),
        "N 1 M 4 LC café LR r1 LR r2 LR r3 LR r4 LO 1 OS 1",
        "N 1\nM 4\n@VARSBEGIN\ncafé -1\n@CONSTSBEGIN\nr1\nr2\nr3\nr4\nOS -1\n",
        "# a comment\n" + BY_INDEX.lower().replace("lo 1.0\nos 1", "lo -1\nos -1"),
    ],
)
def test_dialects(read, aux):
    assert content(read(aux=aux)) == content(read())


SAVED_AS = {
    "byte-order mark": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.encode("utf-16"),
    "utf-16 big-endian, no mark": lambda s: s.encode("utf-16-be"),
    "code page": lambda s: s.encode("cp1252"),
    "decomposed accent": lambda s: s.replace("é", "e\u0301").encode(),
    "crlf": lambda s: s.replace("\n", "\r\n").encode(),
    "cr": lambda s: s.replace("\n", "\r").encode(),
    "tabs": lambda s: s.replace(" ", "\t").encode(),
    "blank lines": lambda s: ("\n" + s.replace("\n", "  \n\n \n")).encode(),
    "no last newline": lambda s: s.rstrip().encode(),
    "dos end mark": lambda s: s.encode() + b"\x1a",
    "gzip": lambda s: gzip.compress(s.encode()),
}


@pytest.mark.parametrize("style", SAVED_AS)
def test_the_way_a_file_was_saved_does_not_matter(read, style):
    save, expected = SAVED_AS[style], content(read())
    assert content(read(save(MPS), BY_NAME)) == expected
    assert content(read(MPS, save(BY_NAME))) == expected
    assert content(read(save(LP), save(BY_INDEX), name="a.lp")) == expected


@pytest.mark.parametrize(
    ("model", "aux"),
    [
        ("A.MPS", "A.AUX"),
        ("é [1].v2.mps.gz", "é [1].v2.txt"),
        ("a.mps", "A.aux.GZ"),
        ("old name.mps", "b.aux"),
    ],
)
def test_the_companion_is_found_from_either_file(tmp_path, read, model, aux):
    folder = tmp_path / "mes données"
    folder.mkdir()
    for name, data in ((model, MPS.encode()), (aux, BY_NAME.encode())):
        (folder / name).write_bytes(gzip.compress(data) if name.lower().endswith("gz") else data)
    assert content(read_mibs(str(folder / aux))) == content(read())
    assert content(read_mibs(folder / model, folder / aux if aux == "b.aux" else None)) == content(read())


def test_interdiction(read):
    mps = (
        "ROWS\n L w\n N p\nCOLUMNS\n a p -6 w 1\n b p -2 w 1\nRHS\n w 3\nBOUNDS\n UP B a 2\n UP B b 2\nENDATA"
    )
    aux = "N 2 M 3 LC 2 LC 3 LR 1 LR 2 LR 3 LO -6 LO -2 OS 1 IC 2 IC 1 IB 1"
    assert solve(read(mps, aux), "lbp_global").bilevel.leader_objective == pytest.approx(12)
    assert solve(
        read(mps, aux, relax_integrality=True), "lbp_global"
    ).bilevel.leader_objective == pytest.approx(10)
    with pytest.raises(BilevelError, match="needs an upper bound"):
        read(mps.replace(" UP B b 2\n", ""), aux)


@pytest.mark.parametrize(
    "header", ["OBJSENSE MAXIMIZE", "OBJSENSE\n    MAX", "objsense max", "OBJSENSE\nMAXIMIZE"]
)
def test_objsense(read, header):
    assert read(MPS.replace("ROWS", f"{header}\nROWS")).bilevel.leader.objective.sense == pyo.maximize


def test_ranges_and_the_objective_constant(read):
    mps = MPS.replace(" L  r1\n L  r2", " E  r1\n E  r2").replace(
        "BOUNDS", "    rhs  cost  7\nRANGES\n    rng  r1  2  r2  -2\n    rng  r3  -3  r4  4\nBOUNDS"
    )
    m = read(mps)
    assert [(row.lb, row.ub) for row in m.bilevel.follower.rows.values()] == [
        (30, 32),
        (8, 10),
        (12, 15),
        (15, 19),
    ]
    assert compile_model(m).offsets[0] == -7


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("", (0, 1)),
        (" LO bnd x 2\n", (2, None)),
        (" UI bnd x 1e30\n", (0, None)),
        (" MI x\n UP x -1\n", (None, -1)),
    ],
)
def test_marker_integers(read, bounds, expected):
    mps = MPS.replace("    x  cost", "    M 'MARKER' 'INTORG'\n    x  cost").replace(
        " UP bnd  x  10\n", bounds
    )
    x = read(mps.replace("    café  cost", "    M 'MARKER' 'INTEND'\n    café  cost")).bilevel.leader.x["x"]
    assert (x.is_integer(), x.bounds) == (True, expected)


def test_an_extra_n_row_is_ignored_unless_it_shifts_indices(read):
    early = MPS.replace(" L  r2", " N  note\n L  r2").replace("r4  2\n", "r4  2  note  9\n")
    assert content(read(early, BY_NAME)) == content(read())
    assert content(read(MPS.replace("COLUMNS", " N  note\nCOLUMNS"))) == content(read())
    with pytest.raises(BilevelError, match=r"a.mps, line 5: 'note' is a second N row"):
        read(early)


def test_fixed_format_allows_spaces_in_names(read):
    mps = "ROWS\n N  COST\n G  ROW 1\nCOLUMNS\n    MY Y      ROW 1     2.\n"
    mps += "RHS\n              ROW 1     4.\nENDATA"
    assert read(mps, "N 1 M 1 LC 0 LR 0 LO 1 OS 1").bilevel.follower.rows["ROW 1"].lb == 4


def test_the_lp_format(read):
    lp = "max 3 a + 2 - b\nst\n -1 <= a - b <= 4\n end_: a + c = 2\n"
    lp += "bounds\n b free\n -inf <= c <= 7\ngeneral\n c\nbinary\n a\nend"
    m = read(lp, "N 1 M 1 LC b LR 0 LO 1 OS 1", name="a.lp")
    leader, follower = m.bilevel.leader, m.bilevel.follower
    assert [(v.bounds, v.is_integer()) for v in leader.x.values()] == [((0, 1), True), ((None, 7), True)]
    assert (follower.y["b"].bounds, follower.rows["c1"].lb, follower.rows["c1"].ub) == ((None, None), -1, 4)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(8)


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("mps", "r4  10", "r9  10", "line 14: row 'r9' is not declared"),
        ("mps", " L  r3", " L  r2", "line 6: row 'r2' is declared twice"),
        ("mps", "RHS", "    x  r1  1\nRHS", "line 15: column 'x' appears twice"),
        ("mps", "r4  2", "r3  2", "line 11: .*two entries"),
        ("mps", "5.0", "5,0", "line 20: .*decimal point"),
        ("mps", "r2  10", "r2  nan", "line 16: expected a number"),
        ("mps", "r4  10", "r4  1e999", "line 14: .*must be finite"),
        ("mps", "x  10", "x  -3", "line 19: .*negative upper bound"),
        ("mps", "UP bnd  x", "SC bnd  x", "line 19: bound type 'SC'"),
        ("mps", "bnd  x", "bnd  z", "line 19: column 'z'"),
        ("mps", "rhs  r3", "other  r3", "line 17: .*second set"),
        ("mps", "ENDATA", "SOS\n S1 SOS s 1\nENDATA", "line 21: section SOS"),
        ("mps", "ENDATA", "", "line 20: .*truncated"),
        ("mps", MPS, MPS + MPS, "line 23: .*ROWS section after ENDATA"),
        ("mps", MPS, MPS + "NAME q\nQUADOBJ\n x x 1\nENDATA", "line 23: .*QUADOBJ section after ENDATA"),
        ("mps", MPS, BY_INDEX, "line 1: .*swapped"),
        ("mps", MPS, "", "line 1: .*truncated"),
        ("lp", "End", "", "line 12: .*truncated"),
        ("lp", "r3:", "r3: 16 <=", "line 8: the lower limit"),
        ("lp", "r3:", "r1:", "line 8: .*declared twice"),
        ("lp", "<= 30", "<= 3,5", "line 5: .*decimal point"),
        ("lp", "<= 30", "<= 30 + x", "line 5: .*left of the relation"),
        ("lp", "- x - 10", "- x + [ x^2 ] - 10", "line 3: .*linear"),
        ("lp", "End", "SOS\n s1: S1:: x:1\nEnd", "line 14: .*not supported"),
        ("aux", "N 1", "N 2", "line 1: 2 follower variables are announced, but 1"),
        ("aux", "LR 0\n", "", "line 2: 4 follower rows"),
        ("aux", "LC 1", "LC 2", "line 3: column index 2 is out of range"),
        ("aux", "LC 1", "LC -1", "line 3: .*out of range"),
        ("aux", "LC 1", "LC tea", "line 3: .*no column 'tea'"),
        ("aux", "LR 2", "LR 3", "line 7: .*listed twice; see line 4"),
        ("aux", "1.0", "1,0", "line 8: .*decimal point"),
        ("aux", "OS 1", "OS 0", "line 9: OS must be"),
        ("aux", "OS 1", "", "line 8: there is no OS"),
        ("aux", "OS 1", "OS", "line 9: .*ends without a value"),
        ("aux", "OS 1", "OS 1\nIC 4", "line 10: an interdiction file needs"),
        ("aux", BY_INDEX, MPS, "line 1: .*swapped"),
        ("aux", BY_INDEX, BY_NAME.replace("r3", "r1"), "line 11: .*listed twice"),
        ("aux", BY_INDEX, BY_NAME[:70], "line 4: 4 follower rows"),
    ],
)
def test_errors_give_file_line_and_cause(read, kind, old, new, message):
    files = {"mps": MPS, "lp": LP, "aux": BY_INDEX}
    files[kind] = files[kind].replace(old, new)
    with pytest.raises(BilevelError, match=f"a.{kind}, {message}"):
        read(files["lp" if kind == "lp" else "mps"], files["aux"], name="a.lp" if kind == "lp" else "a.mps")


def test_files_that_cannot_be_read(read, tmp_path):
    for data, message in ((gzip.compress(MPS.encode())[:-20], "truncated"), (bytes(100), "binary")):
        with pytest.raises(BilevelError, match=message):
            read(data)
    (tmp_path / "alone.mps").write_text(MPS)
    (tmp_path / "folder.mps").mkdir()
    for names, message in (
        (["a.aux", "a.mps"], "swapped"),
        (["alone.mps"], "companion"),
        (["missing.mps"], "no such file"),
        (["folder.mps"], "not a file"),
    ):
        with pytest.raises(BilevelError, match=message):
            read_mibs(*(tmp_path / name for name in names))


def test_the_size_limit_covers_decompression(read, monkeypatch):
    monkeypatch.setattr(text, "SIZE_LIMIT", 2**20)
    padded = (MPS + "\n" * 2**20).encode()
    for data in (padded, gzip.compress(padded)):
        with pytest.raises(BilevelError, match="limit of 1 MiB"):
            read(data)


def mutated(source, rng):
    words = [
        *source.split(),
        "-1",
        "1e999",
        "nan",
        "9" * 5000,
        "²",
        "٣",
        "@",
        "IC",
        "IB",
        "@MPS",
        "\0",
        "1_0",
        ":",
    ]
    lines = source.splitlines()
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(lines))
        parts = lines[at].split(" ")
        parts[rng.randrange(len(parts))] = rng.choice(words)
        lines[at] = rng.choice(
            ["", " ".join(parts), lines[at] * 2, rng.choice(lines), f"{lines[at]}\n{lines[at]}"]
        )
    data = bytearray("\n".join(lines).encode() or b" ")
    if rng.random() < 0.2:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.2 else data)


@pytest.mark.parametrize("source", [BY_INDEX, BY_NAME, MPS, LP], ids=["index", "name", "mps", "lp"])
def test_a_mutated_file_gives_a_model_or_a_bilevel_error(read, source):
    rng, outcomes = random.Random(0), set()
    for _ in seeds(600):
        data = mutated(source, rng)
        try:
            m = (
                read(data, name="a.lp" if source is LP else "a.mps")
                if source in (MPS, LP)
                else read(aux=data)
            )
        except BilevelError:
            outcomes.add("error")
        else:
            compile_model(m)
            outcomes.add("model")
    assert outcomes == {"error", "model"}


@needs_shared
def test_every_instance_has_the_numbers_that_highs_reads():
    paths = [path for path in INSTANCES.rglob("*.mps*") if path.stat().st_size < 200_000]
    assert len(paths) > 25
    for path in paths:
        m, highs = read_mibs(path), highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.readModel(str(path))
        lp, levels = highs.getLp(), (m.bilevel.leader, m.bilevel.follower)
        columns = {**levels[0].x, **levels[1].y}
        rows = {**levels[0].rows, **levels[1].rows}
        z = np.random.default_rng(0).random(lp.num_col_)
        for name, value, lower, upper in zip(lp.col_names_, z, lp.col_lower_, lp.col_upper_, strict=True):
            columns[name].set_value(value, skip_validation=True)
            assert columns[name].bounds == tuple(b if math.isfinite(b) else None for b in (lower, upper))
        entries = lp.a_matrix_
        activity = np.bincount(
            entries.index_, np.repeat(z, np.diff(entries.start_)) * entries.value_, lp.num_row_
        )
        assert [pyo.value(rows[name].body) for name in lp.row_names_] == pytest.approx(activity)
        assert [math.inf if rows[name].ub is None else rows[name].ub for name in lp.row_names_] == list(
            lp.row_upper_
        )


@needs_shared
@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("moore90WithName.txt", -18),
        ("moore90WithNameSection.mps", -18),
        ("branch-and-cut.data.aux", 4735.41741),
    ],
)
def test_published_dialects(name, best):
    m = read_mibs(INSTANCES / "dialects" / name, relax_integrality=True)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(best)


@pytest.mark.parametrize(("word", "cost"), [("MAX", "-1.0"), ("min", "1.0"), ("-1", "-1.0")])
def test_the_aux_file_may_give_the_followers_sense_as_objsense(read, word, cost):
    m = read(aux=f"@OBJSENSE\n{word}\n" + BY_NAME.replace("1.0", cost))
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(-18)
    with pytest.raises(BilevelError, match="line 2: @OBJSENSE must be MIN or MAX"):
        read(aux="@OBJSENSE\nmost\n" + BY_NAME)


def test_notes_after_endata_are_ignored(read):
    assert content(read(MPS + "IMPORTANCES\nx    2\nrows and columns by A. Author\n")) == content(read())
