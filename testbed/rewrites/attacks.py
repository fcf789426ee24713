"""Rewrites that keep the optimal value of an attacker's problem, where it has the structure for them."""

from __future__ import annotations

from collections import defaultdict

from testbed.cases import Case
from testbed.rewrites.editor import Editor, Terms, is_equality
from testbed.rewrites.general import Rewrite, links


def _is_opposed(editor: Editor) -> bool:
    return bool(editor.leader["obj"] == {name: -cost for name, cost in editor.follower["obj"].items()})


def _is_network_attack(editor: Editor) -> bool:
    """Whether the objectives are opposed, and the follower's equalities are balances of flows."""
    entries = defaultdict(list)
    for name, value in (
        term for row in filter(is_equality, editor.follower["rows"]) for term in row["coef"].items()
    ):
        entries[name].append(value)
    return (
        _is_opposed(editor)
        and bool(entries)
        and all(sorted(values) == [-1, 1] for values in entries.values())
    )


def _is_shortest_path(editor: Editor) -> bool:
    return _is_network_attack(editor) and min(editor.follower["obj"].values()) >= 0


def _equality_budget(editor: Editor) -> None:
    """The leader has to spend its budget. That keeps the optimum where further attacks do no harm."""
    for row in editor.leader["rows"] if len(editor.leader["rows"]) == 1 else ():
        row["lb"] = row["ub"]


def _cost_against_cycles(editor: Editor) -> None:
    """The follower alone pays a little for each variable that cannot be negative."""
    for name in editor.plain_variables("follower") if _is_opposed(editor) else ():
        if editor.specs[name]["lb"] == 0:
            editor.follower["obj"][name] = editor.follower["obj"].get(name, 0) + 1e-4


def _idle_flow_bounds(editor: Editor) -> None:
    for name in editor.plain_variables("follower") if _is_shortest_path(editor) else ():
        editor.specs[name]["ub"] = 1


def _delays_as_products(editor: Editor) -> None:
    """An arc and its slower twin become one arc with the cost `length + delay * x`."""
    if not _is_shortest_path(editor):
        return
    ends: dict[str, list[tuple[int, float]]] = defaultdict(list)
    for number, row in enumerate(filter(is_equality, editor.follower["rows"])):
        for name, value in row["coef"].items():
            ends[name].append((number, value))
    parallel, costs = defaultdict(list), editor.follower["obj"]
    gone: dict[str, tuple[float, Terms]] = {}
    for name, places in ends.items():
        parallel[tuple(places)].append(name)
    for row, binary, _, (arc,), _, _ in list(links(editor)):
        (twin,) = set(parallel[tuple(ends[arc])]) - {arc}
        for level, sign in ((editor.follower, 1), (editor.leader, -1)):
            level.setdefault("products", []).append([sign * (costs[twin] - costs[arc]), binary, arc])
        row["coef"], gone[twin] = {}, (0.0, {})
    editor.follower["rows"] = [row for row in editor.follower["rows"] if row["coef"]]
    editor.replace(gone)


def _laws_as_products(editor: Editor) -> None:
    """The big-M rows for `flow == b * angles` on a working line become `flow == (1 - x) * b * angles`."""
    found = list(links(editor))
    limits = {
        (next(iter(terms)), binary): loose / abs(*terms.values())
        for _, binary, _, terms, _, loose in found
        if len(terms) == 1
    }
    laws: dict[tuple[str, str], Case] = {}
    for row, binary, value, terms, tight, _ in found:
        flows = [name for name in terms if (name, binary) in limits]
        if len(terms) < 3 or value or tight or len(flows) != 1:
            continue
        angles = {name: entry for name, entry in terms.items() if name != flows[0]}
        if laws.setdefault((flows[0], binary), row) is not row:
            row["coef"] = {}
            continue
        row.update(
            coef=terms, lb=0, ub=0, products=[[-entry, binary, name] for name, entry in angles.items()]
        )
        editor.specs[flows[0]].update(lb=-limits[flows[0], binary], ub=limits[flows[0], binary])
    for row, binary, _, terms, _, _ in found:
        if len(terms) == 1 and (next(iter(terms)), binary) in laws:
            row["coef"] = {}
    editor.follower["rows"] = [row for row in editor.follower["rows"] if row["coef"]]


ATTACK_REWRITES: dict[str, Rewrite] = {
    "equality_budget": _equality_budget,
    "cost_against_cycles": _cost_against_cycles,
    "idle_flow_bounds": _idle_flow_bounds,
    "delays_as_products": _delays_as_products,
    "laws_as_products": _laws_as_products,
}
