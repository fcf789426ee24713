"""The `pyomo-lbp` command."""

from __future__ import annotations

import argparse
import ctypes
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from enum import IntEnum
from pathlib import Path
from typing import Any

from pyomo.opt import SolverFactory

from pyomo_lbp.algorithms.kinds.table import METHODS
from pyomo_lbp.analysis.comparison import compare
from pyomo_lbp.engines.milp_run import MILP_SOLVERS
from pyomo_lbp.errors import BilevelError, OptionError
from pyomo_lbp.examples import e3
from pyomo_lbp.formats.reader import read_mibs
from pyomo_lbp.formats.solution import check_solution_path, to_json, write_solution
from pyomo_lbp.solvers.report import BilevelReport
from pyomo_lbp.solvers.solutions import FIRST_COLUMNS
from pyomo_lbp.solvers.summary import as_columns, summary_fields
from pyomo_lbp.version import __version__
from pyomo_lbp.wording import printable

_SOLVERS = ("local", "global", "bigm")


class Exit(IntEnum):
    """The exit codes."""

    SOLVED = 0
    FAILED = 1
    BAD_INPUT = 2
    STOPPED = 3
    INFEASIBLE = 4
    UNBOUNDED = 5


# In the order in which `compare` prefers them.
_EXITS = {
    "unbounded": Exit.UNBOUNDED,
    "infeasible": Exit.INFEASIBLE,
    **dict.fromkeys(("optimal", "locallyOptimal", "feasible"), Exit.SOLVED),
    **dict.fromkeys(("maxTimeLimit", "maxIterations", "userInterrupt"), Exit.STOPPED),
    **dict.fromkeys(("noSolution", "error"), Exit.FAILED),
}
_EPILOG = """exit codes:
  0  solved: a verified point, with the status optimal, locallyOptimal or feasible
  1  nothing found and nothing proved
  2  bad input
  3  stopped by a limit or Ctrl-C
  4  infeasible
  5  unbounded"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    args = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = args.run(args)
        sys.stdout.flush()
        return int(code)
    except BilevelError as error:
        message = str(error)
    except MemoryError:
        message = "there is not enough memory for this model. Use a machine with more, or a smaller model."
    except KeyboardInterrupt:
        print("pyomo-lbp: interrupted", file=sys.stderr)
        return int(Exit.STOPPED)
    except BrokenPipeError:  # the reader, such as `head`, has left
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return int(Exit.FAILED)
    print(f"pyomo-lbp: error: {printable(message)}", file=sys.stderr)
    if getattr(args, "json", False):
        print(to_json({"status": "badInput", "message": message}))
    return int(Exit.BAD_INPUT)


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {"epilog": _EPILOG, "formatter_class": argparse.RawDescriptionHelpFormatter}
    parser = argparse.ArgumentParser("pyomo-lbp", description="Solve linear bilevel programs.", **style)
    parser.add_argument("--version", action="version", version=f"pyomo-lbp {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("demo", help="solve the paper's example E3 and print the iterations").set_defaults(
        run=_demo
    )

    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument(
        "file", type=Path, metavar="FILE", help="the .mps, .lp or .aux file, plain or gzipped"
    )
    shared.add_argument(
        "aux", type=Path, nargs="?", metavar="AUX", help="the AUX file, if it has another name"
    )
    shared.add_argument(
        "--relax-integrality",
        action="store_true",
        help="make all variables continuous; this changes the problem",
    )
    shared.add_argument(
        "--relax-follower", action="store_true", help="make only the follower's variables continuous"
    )
    shared.add_argument(
        "--pessimistic", action="store_true", help="let the follower break its ties against the leader"
    )
    shared.add_argument("--backend", metavar="NAME", help="a Pyomo solver to use in place of HiGHS")
    shared.add_argument(
        "--time-limit",
        "--timelimit",
        type=float,
        metavar="SECONDS",
        help="for each solver, not counting reading",
    )
    shared.add_argument(
        "--big-m", type=float, metavar="M", help="for the bigm solver (default: derived or guessed)"
    )
    shared.add_argument("--starts", type=_count, metavar="N", help="for the local solver (default: 1)")
    shared.add_argument(
        "--workers", type=_count, metavar="N", help="cores for the global search or the starts"
    )
    shared.add_argument("--threads", type=_count, metavar="N", help="the most threads for a MILP")
    shared.add_argument(
        "--milp-solver",
        choices=list(MILP_SOLVERS),
        help="for the local and the global solver (default: highs)",
    )
    shared.add_argument("--method", choices=METHODS, help="for the global solver (default: auto)")
    shared.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    shared.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="print iterations on standard error (default: on a terminal)",
    )

    solve = commands.add_parser("solve", parents=[shared], help="solve an instance", **style)
    solve.add_argument(
        "--solver", choices=_SOLVERS, help="default: local, or global where the model or a flag needs it"
    )
    solve.add_argument(
        "-o", "--output", type=Path, metavar="PATH", help="write the solution to a .json or .csv file"
    )
    solve.add_argument(
        "--solutions", type=_count, metavar="K", help="for the global solver: the K best integer decisions"
    )
    solve.set_defaults(run=_solve)
    side_by_side = commands.add_parser(
        "compare", parents=[shared], help="run several solvers on an instance", **style
    )
    side_by_side.add_argument(
        "--solver", choices=_SOLVERS, action="append", help="may be repeated (default: all)"
    )
    side_by_side.set_defaults(run=_compare)
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1, found {text!r}")
    return int(text)


def _demo(_: argparse.Namespace) -> Exit:
    print("Example E3 of Campelo and Scheimberg (leader objective reconstructed), from the paper's start.\n")
    model = e3()
    local = SolverFactory("lbp_local").solve(model, start="relaxation", tee=True)
    path = [point for point in local.bilevel.iterations["point"] if point]
    print(
        "\nPath (x, y1, y2):",
        " -> ".join(
            "(" + ", ".join(f"{round(v, 9) + 0.0:g}" for v in point.values()) + ")" for point in path
        ),
    )
    print("\nThe global optimum lies elsewhere:\n")
    best = SolverFactory("lbp_global").solve(model, tee=True)
    print(f"\nOptimum (x, y1, y2): ({model.x.value:g}, {model.y1.value:g}, {model.y2.value:g})")
    return _EXITS[best.solver.termination_condition.value]


@contextmanager
def _output_aside() -> Iterator[None]:
    """Send what Pyomo logs and what a backend prints to standard error, so that the result stands alone."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        with suppress(OSError, TypeError):  # empty the C library's buffer, where there is one to reach
            ctypes.CDLL(None).fflush(None)
        os.dup2(original, 1)
        os.close(original)


def _relaxation(args: argparse.Namespace) -> bool | str:
    return args.relax_integrality or (args.relax_follower and "follower")


def _read(args: argparse.Namespace) -> Any:
    ties = "pessimistic" if args.pessimistic else "optimistic"
    with _output_aside():
        return read_mibs(args.file, args.aux, relax_integrality=_relaxation(args), ties=ties)


def _shared_options(args: argparse.Namespace) -> dict[str, Any]:
    progress = sys.stderr.isatty() if args.progress is None else args.progress
    return {"timelimit": args.time_limit, "backend": args.backend, "tee": progress}


def _solve(args: argparse.Namespace) -> Exit:
    if args.output:
        check_solution_path(args.output)
    model = _read(args)
    leader, follower = model.bilevel.leader.x, model.bilevel.follower.y
    has_integers = any(var.is_integer() for var in (*leader.values(), *follower.values()))
    is_global_asked = args.method is not None or args.solutions is not None
    solver = args.solver or ("global" if has_integers or args.pessimistic or is_global_asked else "local")
    if is_global_asked and solver != "global":
        raise OptionError("--method and --solutions need --solver global.")
    if args.big_m is not None and solver != "bigm":
        raise OptionError("--big-m needs --solver bigm.")
    if args.starts is not None and solver != "local":
        raise OptionError("--starts needs --solver local.")
    if (args.workers, args.milp_solver) != (None, None) and solver == "bigm":
        raise OptionError("Each of --workers and --milp-solver needs --solver local or global.")
    with _output_aside():
        given = {name: getattr(args, name) for name in ("big_m", "starts", "method", "solutions", "threads")}
        given |= {"workers": args.workers, "milp_solver": args.milp_solver}
        options = _shared_options(args) | {name: value for name, value in given.items() if value is not None}
        results = SolverFactory(f"lbp_{solver}").solve(model, **options)

    report, status = results.bilevel, results.solver.termination_condition.value
    fields = (
        "proof",
        "certified",
        "method",
        "leader_objective",
        "follower_objective",
        "bound",
        "gap",
        "residuals",
        "lps",
        "nodes",
        "seconds",
    )
    summary = {
        "file": str(args.file),
        "solver": f"lbp_{solver}",
        "integrality_relaxed": _relaxation(args),
        "ties": model.bilevel.ties,
        "status": status,
        "message": results.solver.message,
        **{name: getattr(report, name) for name in fields},
        "variables": None,
    }
    if report.leader_objective is not None:
        summary["variables"] = _values(model)
    if args.solutions:
        summary["solutions"] = list(_solutions(model, report))
    try:
        if args.output and summary["variables"]:
            write_solution(args.output, summary)
        elif args.output:
            print(
                f"pyomo-lbp: there is no point, so {printable(str(args.output))} was not written",
                file=sys.stderr,
            )
    finally:
        if not args.json:
            print(_for_people(summary, report))
    if args.json:
        print(to_json(summary))
    return _EXITS[status]


def _values(model: Any) -> dict[str, dict[str, float]]:
    levels = model.bilevel
    return {"leader": levels.leader.x.extract_values(), "follower": levels.follower.y.extract_values()}


def _solutions(model: Any, report: BilevelReport) -> Iterator[dict[str, Any]]:
    assert report.solutions is not None
    for rank, row in enumerate(report.solutions[list(FIRST_COLUMNS)].to_dict("records")):
        report.load(rank)
        yield row | {"variables": _values(model)}


def _for_people(summary: dict[str, Any], report: BilevelReport) -> str:
    relaxed = {True: " (integrality relaxed)", "follower": " (follower relaxed)", False: ""}
    ties = " (pessimistic)" if summary["ties"] == "pessimistic" else ""
    fields = {
        "File": summary["file"] + relaxed[summary["integrality_relaxed"]] + ties,
        **summary_fields(report),
    }
    for rank, row in enumerate(summary.get("solutions", ())):
        nonzero = ", ".join(
            f"{name}={value:.7g}" for name, value in row["variables"]["leader"].items() if value
        )
        doubt = "" if row["proved"] else " (rank not proved)"
        fields[f"Solution {rank}"] = f"{row['leader_objective']:.10g}{doubt} at {nonzero or 'zero'}"
    return as_columns(fields | {"Status": f"{report.status} ({summary['solver']})"})


def _compare(args: argparse.Namespace) -> Exit:
    model, options = _read(args), _shared_options(args)
    names = [f"lbp_{solver}" for solver in args.solver or _SOLVERS]
    with _output_aside():
        both = {"workers": args.workers, "milp_solver": args.milp_solver}
        own: dict[str, dict[str, Any]] = {
            "lbp_local": {"starts": args.starts, **both},
            "lbp_global": {**both, "method": args.method},
            "lbp_bigm": {"big_m": args.big_m},
        }
        own = {name: given | {"threads": args.threads} for name, given in own.items()}
        table = compare(model, names, **options, options=own)
    if args.json:
        plain = table.reset_index().astype(object)
        print(to_json(plain.where(plain.notna(), None).to_dict("records")))
    else:
        print(
            table.drop(columns="message").to_string(
                na_rep="", float_format="{:.7g}".format, index_names=False
            )
        )
        print("", *(f"{name}: {printable(message)}" for name, message in table["message"].items()), sep="\n")
    return next(code for status, code in _EXITS.items() if status in set(table["status"]))
