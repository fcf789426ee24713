"""The manual's examples and links, and the package's layering."""

import ast
import re
import shlex

import pytest

import pyomo_lbp
from pyomo_lbp.cli import main
from pyomo_lbp.solvers.options import _OPTIONS
from tests.problems import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["errors", "version", "program", "lp", "algorithms", "modeling", "transforms", "solvers"]
LAYERS += ["formats", "analysis", "examples", "plots", "cli"]


def blocks(page):
    return re.findall(
        r"^```(python|console)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(page):
        if "pyomo_lbp.plots" in code:
            pytest.importorskip("matplotlib")
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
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
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_option_and_public_name_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    public = [name for name in pyomo_lbp.__all__ if name != "__version__"]
    assert [name for name in (*_OPTIONS, *public) if f"`{name}" not in manual] == []
    assert all(getattr(pyomo_lbp, name).__doc__ for name in public)


def test_imports_run_one_way():
    package = ROOT / "pyomo_lbp"
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if layer in LAYERS else ():
            imported = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for module in [node.module] if isinstance(node, ast.ImportFrom) else imported:
                top, *rest = module.split(".")
                assert top != "pyomo_lbp" or LAYERS.index(rest[0]) <= LAYERS.index(layer), (path, module)
                assert top != "pyomo" or layer not in ("program", "algorithms"), (path, module)
