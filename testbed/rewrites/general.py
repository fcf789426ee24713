"""Rewrites that leave any problem's optima as they are."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator

from testbed.cases import Case
from testbed.families.kinds import owners
from testbed.rewrites.editor import Editor, Terms, is_equality, is_one_sided, scaled_row, times

_LEVELS = ("leader", "follower")


def _bounds_as_rows(editor: Editor, level: str) -> None:
    for name in editor.some(editor.plain_variables(level)):
        spec, factor = editor.specs[name], editor.rng.choice([1, 1, 2, -1])
        for key in ("lb", "ub"):
            if spec[key] is not None and (spec[key] or editor.rng.random() < 0.5):
                row = {"coef": {name: 1}, "lb": None, "ub": None, key: spec[key]}
                editor.case[level]["rows"].append(scaled_row(row, factor))
                spec[key] = None


def _complements(editor: Editor, integer: bool) -> None:
    """The follower's rows hold `left = ub - x` in place of x."""
    definitions = {}
    for name in editor.some(editor.plain_variables("leader")):
        lb, ub = (editor.specs[name][key] for key in ("lb", "ub"))
        if lb is not None and ub is not None:
            left = editor.new("leader", 0, ub - lb, integer and editor.specs[name]["integer"])
            editor.add_row("leader", {left: 1, name: 1}, ub, ub)
            definitions[name] = ub, {left: -1.0}
    editor.put([row for row in editor.follower["rows"] if not _is_rented(editor, row)], definitions)


def _is_rented(editor: Editor, row: Case) -> bool:
    return "dual" in row and any(owner.get("products") for owner in owners(editor.case))


def _named_budget(editor: Editor) -> None:
    """A variable equals the row, and has its sides as bounds."""
    for row in editor.some(filter(editor.may_define, editor.leader["rows"])):
        row["coef"][editor.new("leader", row["lb"], row["ub"])] = -1
        row.update(lb=0, ub=0)


def _budget_by_groups(editor: Editor) -> None:
    """A long row adds up named subtotals."""
    for row in editor.some(filter(editor.may_define, editor.plain_rows("leader"))):
        names = list(row["coef"])
        for group in (names[::3], names[1::3]) if len(names) > 2 else ():
            terms, subtotal = (
                {name: row["coef"].pop(name) for name in group},
                editor.new("leader", None, None),
            )
            editor.add_row("leader", terms | {subtotal: -1}, 0, 0)
            row["coef"][subtotal] = 1


def _slacks(editor: Editor, level: str) -> None:
    for row in editor.some(filter(is_one_sided, editor.case[level]["rows"])):
        if level == "follower" or editor.may_define(row):
            side = row["lb"] if row["ub"] is None else row["ub"]
            row["coef"][editor.new(level, 0, None)] = -1 if row["ub"] is None else 1
            row.update(lb=side, ub=side)


def _objective_variable(editor: Editor, level: str, epigraph: bool) -> None:
    objective = editor.case[level]
    if level == "leader" and not (epigraph or editor.may_define(objective)):
        return
    # To a follower the leader's terms are a constant, which would make them linking variables here.
    terms = {
        name: c for name, c in objective["obj"].items() if level == "leader" or editor.level_of(name) == level
    }
    name = editor.new(level, None, None)
    row = editor.add_row(level, terms | {name: -1}, 0, 0)
    row["products"], objective["obj"] = objective.pop("products", []), {name: 1}
    if epigraph:
        row["lb" if objective["sense"] == "min" else "ub"] = None


def _repeated_rows(editor: Editor) -> None:
    """Each row once more, scaled, and perhaps looser."""
    for level in _LEVELS:
        for row in editor.some(editor.plain_rows(level)):
            copy = scaled_row(row, editor.rng.choice([1, 2, -1, -3, 0.5]))
            if copy["ub"] is not None:
                copy["ub"] += editor.rng.choice([0, 0, 1])
            editor.case[level]["rows"].append(copy)


def _split_sides(editor: Editor) -> None:
    """An equality or a range as two inequalities."""
    for level in _LEVELS:
        for row in editor.some(editor.plain_rows(level)):
            if row["lb"] is not None and row["ub"] is not None:
                editor.case[level]["rows"].append(scaled_row(row | {"ub": None}, editor.rng.choice([1, -1])))
                row["lb"] = None


def _redundant_balance(editor: Editor) -> None:
    """The sum of a few of the follower's equalities."""
    equalities = list(filter(is_equality, editor.plain_rows("follower")))
    if len(equalities) > 1:
        chosen = editor.rng.sample(equalities, min(len(equalities), 5))
        editor.add_row("follower", _total(chosen), *[sum(row["lb"] for row in chosen)] * 2)


def _sums_of_inequalities(editor: Editor) -> None:
    """A few redundant rows, each the sum of two or three of the follower's inequalities."""
    rows = [
        scaled_row(row, -1 if row["ub"] is None else 1)
        for row in editor.plain_rows("follower")
        if is_one_sided(row)
    ]
    for _ in range(min(len(rows) // 2, 5)):
        chosen = editor.rng.sample(rows, min(len(rows), editor.rng.randint(2, 3)))
        editor.add_row("follower", _total(chosen), None, sum(row["ub"] for row in chosen))


def _total(rows: list[Case]) -> Terms:
    total = Terms()
    for name, value in (term for row in rows for term in row["coef"].items()):
        total[name] = total.get(name, 0) + value
    return total


def _terms_through_epigraphs(editor: Editor, level: str) -> None:
    """An inequality holds a variable that is at least some of its terms, in place of those."""
    for row in editor.some(filter(is_one_sided, editor.plain_rows(level))):
        names = [name for name in row["coef"] if editor.level_of(name) == level][:3]
        if names:
            terms, cover = {name: row["coef"].pop(name) for name in names}, editor.new(level, None, None)
            editor.add_row(level, terms | {cover: -1}, *((0, None) if row["ub"] is None else (None, 0)))
            row["coef"][cover] = 1


def _leader_repeats_rows(editor: Editor) -> None:
    for row in editor.some(editor.plain_rows("follower")):
        editor.leader["rows"].append(scaled_row(row, 1))


def _zero_width(editor: Editor) -> None:
    """Variables with equal bounds, in rows and in the objectives."""
    for level in _LEVELS:
        for row in editor.some(editor.case[level]["rows"][:40]):
            value = editor.rng.choice([0, 0, 2])
            name = editor.new(editor.rng.choice([level, "leader"]), value, value)
            row["coef"][name] = editor.follower["obj"][name] = 1
            row.update({key: row[key] + value for key in ("lb", "ub") if row[key] is not None})


def _copies(editor: Editor) -> None:
    """The follower's inequalities hold copies of its variables."""
    rows = [row for row in editor.plain_rows("follower") if not is_equality(row)]
    used, definitions = {name for row in rows for name in row["coef"]}, {}
    for name in editor.some(name for name in editor.plain_variables("follower") if name in used):
        copy, factor = editor.new("follower", None, None), editor.rng.choice([1, 1, -1, 2])
        editor.add_row("follower", {copy: factor, name: -1}, 0, 0)
        definitions[name] = 0.0, {copy: float(factor)}
    editor.put(rows, definitions)


def _named_capacities(editor: Editor) -> None:
    """A variable of the follower's equals the leader's terms in a row."""
    for row in editor.some(editor.plain_rows("follower")):
        terms = {name: c for name, c in row["coef"].items() if editor.level_of(name) == "leader"}
        if terms and len(terms) < len(row["coef"]):
            capacity = editor.new("follower", None, None)
            editor.add_row("follower", terms | {capacity: -1}, 0, 0)
            row["coef"] = {name: c for name, c in row["coef"].items() if name not in terms} | {capacity: 1}


def _positive_parts(editor: Editor) -> None:
    """A variable that may be negative is a difference of two that may not, as in the standard form."""
    definitions = {}
    for name in editor.some(editor.plain_variables("follower")):
        lb, ub, integer = (editor.specs[name][key] for key in ("lb", "ub", "integer"))
        if not integer and (lb is None or lb < 0) and (ub is None or ub > 0):
            definitions[name] = (
                0.0,
                {editor.new("follower", 0, ub): 1.0, editor.new("follower", 0, times(lb, -1)): -1.0},
            )
    editor.replace(definitions)


def _other_units(editor: Editor) -> None:
    """Continuous variables are scaled and shifted, and integers are counted from their upper bounds."""
    definitions = {}
    for name in editor.some(editor.plain_variables("leader") + editor.plain_variables("follower")):
        level, lb, ub, integer = (editor.specs[name][key] for key in ("level", "lb", "ub", "integer"))
        if integer and lb is not None and ub is not None:
            definitions[name] = ub, {editor.new(level, 0, ub - lb, True): -1.0}
        elif not integer:
            factor = editor.rng.choice([2.0, 0.5, 4.0])
            definitions[name] = 0.0, {editor.new(level, times(lb, 1 / factor), times(ub, 1 / factor)): factor}
    editor.replace(definitions)


def _decisions_in_parts(editor: Editor) -> None:
    """A continuous decision is the sum of two halves, and a count is the sum of binaries."""
    definitions = {}
    for name in editor.some(editor.plain_variables("leader")):
        lb, ub, integer = (editor.specs[name][key] for key in ("lb", "ub", "integer"))
        if not integer:
            definitions[name] = (
                0.0,
                {editor.new("leader", times(lb, 0.5), times(ub, 0.5)): 1.0 for _ in range(2)},
            )
        elif lb is not None and ub is not None and 1 < ub - lb < 5:
            definitions[name] = lb, {editor.new("leader", 0, 1, True): 1.0 for _ in range(int(ub - lb))}
    editor.replace(definitions)


def links(editor: Editor) -> Iterator[tuple[Case, str, int, Terms, float, float]]:
    """Each row that one binary tightens, that binary, its tight value, the terms, and their two limits."""
    for row in editor.some(filter(is_one_sided, editor.plain_rows("follower"))):
        decided = [name for name in row["coef"] if editor.level_of(name) == "leader"]
        spec = editor.specs[decided[0]] if len(decided) == 1 < len(row["coef"]) else {}
        if spec.get("integer") and (spec["lb"], spec["ub"]) == (0, 1):
            signed = scaled_row(row, -1 if row["ub"] is None else 1)
            switch, limit = signed["coef"].pop(decided[0]), signed["ub"]
            yield (
                row,
                decided[0],
                int(switch > 0),
                signed["coef"],
                limit - max(switch, 0),
                limit - min(switch, 0),
            )


def _big_m_beside_capacity(editor: Editor) -> None:
    for row, binary, value, terms, tight, loose in list(links(editor)):
        m = editor.rng.choice([10, 100, 1000]) * max(loose - tight, 1)
        row.update(coef=terms | {binary: m if value else -m}, lb=None, ub=tight + m * value)
        editor.add_row("follower", terms, None, loose)


def _links_as_products(editor: Editor) -> None:
    """A link on one variable is `x * y <= x * limit`, beside the capacity itself as a bound."""
    for row, binary, value, terms, tight, loose in list(links(editor)):
        ((name, entry), *others), sign = terms.items(), 1 if value else -1
        spec, key = editor.specs[name], "ub" if entry > 0 else "lb"
        if others or spec["integer"]:
            continue
        spec[key] = (min if entry > 0 else max)(
            bound for bound in (spec[key], loose / entry) if bound is not None
        )
        row.update(coef={binary: -sign * tight} | ({} if value else terms), lb=None, ub=0 if value else tight)
        row["products"] = [[sign * entry, binary, name]]


def _scaled_rows(editor: Editor) -> None:
    for level in _LEVELS:
        for row in editor.some(editor.plain_rows(level)):
            row.update(scaled_row(row, editor.rng.choice([-1, 10, 0.25, -1000])))


def _shuffled(editor: Editor) -> None:
    for level in _LEVELS:
        editor.rng.shuffle(editor.case[level]["rows"])
    for name in editor.rng.sample(list(editor.specs), len(editor.specs)):
        editor.specs[name] = editor.specs.pop(name)


Rewrite = Callable[[Editor], None]
REWRITES: dict[str, Rewrite] = {
    "leader_bounds_as_rows": lambda editor: _bounds_as_rows(editor, "leader"),
    "follower_bounds_as_rows": lambda editor: _bounds_as_rows(editor, "follower"),
    "continuous_complements": lambda editor: _complements(editor, False),
    "binary_complements": lambda editor: _complements(editor, True),
    "named_budget": _named_budget,
    "budget_by_groups": _budget_by_groups,
    "leader_slacks": lambda editor: _slacks(editor, "leader"),
    "follower_slacks": lambda editor: _slacks(editor, "follower"),
    "leader_objective_variable": lambda editor: _objective_variable(editor, "leader", False),
    "leader_epigraph": lambda editor: _objective_variable(editor, "leader", True),
    "follower_objective_variable": lambda editor: _objective_variable(editor, "follower", False),
    "follower_epigraph": lambda editor: _objective_variable(editor, "follower", True),
    "repeated_rows": _repeated_rows,
    "split_sides": _split_sides,
    "redundant_balance": _redundant_balance,
    "sums_of_inequalities": _sums_of_inequalities,
    "leader_terms_as_epigraphs": lambda editor: _terms_through_epigraphs(editor, "leader"),
    "follower_terms_as_epigraphs": lambda editor: _terms_through_epigraphs(editor, "follower"),
    "leader_repeats_rows": _leader_repeats_rows,
    "zero_width": _zero_width,
    "copies": _copies,
    "named_capacities": _named_capacities,
    "positive_parts": _positive_parts,
    "other_units": _other_units,
    "decisions_in_parts": _decisions_in_parts,
    "big_m_beside_capacity": _big_m_beside_capacity,
    "links_as_products": _links_as_products,
    "scaled_rows": _scaled_rows,
    "shuffled": _shuffled,
}


def random_chain(case: Case, ties: str, rng: random.Random, share: float = 0.7) -> Editor:
    """The case after one to five rewrites, each in some of the places where it applies."""
    editor = Editor(case, rng, ties, share)
    for name in rng.choices(list(REWRITES), k=rng.randint(1, 5)):
        # Pessimistic ties are not taken together with products.
        if ties == "optimistic" or name != "links_as_products":
            REWRITES[name](editor)
    return editor
