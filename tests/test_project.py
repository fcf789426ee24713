"""The manual's examples and links, and the package's layering."""

import ast
import re
import shlex

import pyomo.environ as pyo
import pytest

import pyomo_lbp
from pyomo_lbp import examples
from pyomo_lbp.algorithms.kinds.table import METHODS
from pyomo_lbp.cli import main
from pyomo_lbp.solvers.log import STEPS
from pyomo_lbp.solvers.options import _OPTIONS, COMMON
from tests.problems import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ALGORITHMS = ["outcome", "verification", "tree", "equilibrium", "follower", "diagnostics", "scheduling"]
ALGORITHMS += ["milp_tree", "hulls", "improvement", "interdiction", "budget_sets"]
ALGORITHMS += [
    f"kinds.{kind}" for kind in ("linear", "priced", "quadratic", "integer", "jumps", "integer_priced")
]
ALGORITHMS += ["kinds.table", "first_point", "running", "composite", "big_m"]
LAYERS = [
    "errors",
    "version",
    "wording",
    "program",
    "engines",
    "lp",
    "reformulations",
    *(f"algorithms.{folder}" for folder in ALGORITHMS),
    "modeling",
]
LAYERS += ["transforms", "diagnosis", "solvers", "formats", "analysis", "examples", "plots", "cli"]


def blocks(page):
    return re.findall(
        r"^```(python|console|text)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if "pyomo_lbp.plots" in code:
            pytest.importorskip("matplotlib")
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "text":
            # The work that a solve takes varies, and stands on the line "Time" and to the right of the log.
            printed = [line[:72].rstrip() for line in capsys.readouterr().out.splitlines()]
            shown = [line[:72].rstrip() for line in code.splitlines() if not line.startswith("Time")]
            assert [line for line in shown if line not in printed] == []
        else:
            assert all(main(shlex.split(line)[2:]) == 0 for line in code.splitlines())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE
            )
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def manual(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_every_option_and_method_is_in_the_reference():
    assert [name for name in _OPTIONS if f"`{name}`" not in manual("solvers.md")] == []
    assert [name for name in METHODS if f'`"{name}"`' not in manual("solvers.md")] == []
    for name in ("lbp_local", "lbp_global", "lbp_bigm"):
        solver = pyo.SolverFactory(name)
        assert all(f" {option} : " in solver.__doc__ for option in solver.OPTIONS)
        assert all(f" {option} : " in solver.solve.__doc__ for option in COMMON)


def test_every_public_name_is_in_the_api_reference():
    names = [*pyomo_lbp.__all__, *(name for name in vars(examples) if re.fullmatch(r"e\d", name))]
    names += re.findall(
        r"^def (plot_\w+)", (ROOT / "pyomo_lbp" / "plots.py").read_text("utf-8"), re.MULTILINE
    )
    for factory in (pyo.SolverFactory, pyo.TransformationFactory):
        names += [factory.get_class(name).__name__ for name in factory if name.startswith("lbp")]
    assert len(names) > 25
    assert [name for name in names if not re.search(rf"\b{name}\b", manual("api.md"))] == []


def test_the_legend_has_every_step():
    rows = [line.split(" | ") for line in manual("log.md").splitlines() if line.startswith("| `")]
    for step, events in STEPS.items():
        assert any(f"`{step}`" in row[0] and all(f"`{one}`" in row[-1] for one in events) for row in rows), (
            step
        )


def test_the_changelog_starts_with_this_version():
    versions = re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert versions[0] == pyomo_lbp.__version__


def modules():
    """Each module's name inside the package, with the names of the modules that it imports."""
    package = ROOT / "pyomo_lbp"
    for path in sorted(package.rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        imported = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        imported += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        if path.stem not in ("__init__", "__main__"):
            yield ".".join(path.relative_to(package).with_suffix("").parts), imported


def layer_of(module):
    if re.fullmatch(r"algorithms\.kinds\.\w+\.kind", module):  # a kind may list the tasks of another
        return "algorithms.kinds.table"
    if module == "algorithms.kinds":
        return "algorithms.kinds.table"
    (layer,) = (layer for layer in LAYERS if f"{module}.".startswith(f"{layer}."))
    return layer


def test_imports_run_one_way():
    for module, imported in modules():
        for top, _, rest in (name.partition(".") for name in imported):
            if top == "pyomo_lbp":
                assert LAYERS.index(layer_of(rest)) <= LAYERS.index(layer_of(module)), (module, rest)
            assert top != "pyomo" or not module.startswith(("program", "algorithms")), module


@pytest.mark.parametrize(
    ("words", "owners"),
    [
        (
            r"Priced[A-Z]|\.(prices|duals|products)\b(?!\S* import)",
            "pric|diagnostics|integral|quadratic|trilevel",
        ),
        (r"Quadratic[A-Z]|square_(rows|columns)", "quadratic"),
        (
            r"follower_integers|IntegerOracle",
            "kinds/integer|kinds/jumps|kinds/table|ties|pessimistic|trilevel",
        ),
    ],
    ids=["prices", "quadratic", "integer followers"],
)
def test_generic_algorithms_do_not_ask_for_the_kind_of_program(words, owners):
    algorithms = ROOT / "pyomo_lbp" / "algorithms"
    paths = [path for path in algorithms.rglob("*.py") if re.search(words, path.read_text(encoding="utf-8"))]
    names = [path.relative_to(algorithms).as_posix() for path in paths]
    assert names
    assert [name for name in names if not re.search(f"verification|first_point|{owners}", name)] == []


def test_each_folder_is_on_the_map():
    architecture = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for layer in {layer_of(module) for module, _ in modules()}:
        assert re.search(rf"`{layer.removeprefix('algorithms.').replace('.', '/')}(/|\.py)`", architecture), (
            layer
        )
