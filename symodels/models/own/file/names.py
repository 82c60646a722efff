"""How the formulas of a model file refer to each other. Mistakes are found here, before SymPy."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from symodels.errors import InputError, excerpt, suggestion
from symodels.models.own.file.claims import Stated
from symodels.models.own.file.paper import Paper
from symodels.models.own.file.values import Typed, checked_name
from symodels.symbolic.formula import (
    MAX_CORNERS,
    MAX_EXTREMES,
    TOO_MANY_CORNERS,
    corner_weight,
    subtrees,
)
from symodels.symbolic.grammar import COMPARISONS, FORMS, FUNCTIONS, Tree

#: Limits on a formula once its definitions and levels are written out.
MAX_SIZE = 10_000
MAX_DEPTH = 80
MAX_INTEGRALS = 4
MAX_TESTS = 200

#: The `t` of a definition, which an integral over any name takes for its variable.
_CLOCK = "t of a definition"
_HINTS = {
    "e": "For Euler's number write exp(1).",
    "inf": "Only a decision's bound may be inf.",
    "ln": "Write log.",
}


@dataclass(frozen=True)
class FormulaSize:
    """What a formula comes to when it is written out.

    `loose` has each name that is no formula or phase and that nothing binds, with the key where it
    was typed. `bare` has those outside every ``mean``.
    """

    size: int = 1
    depth: int = 1
    integrals: int = 0
    corners: int = 0
    tests: int = 0
    loose: Mapping[str, str] = field(default_factory=dict)
    bare: frozenset[str] = frozenset()

    def without(self, *names: str) -> FormulaSize:
        return replace(self, loose={n: at for n, at in self.loose.items() if n not in names})

    @property
    def timed(self) -> bool:
        return "t" in self.loose or _CLOCK in self.loose


def _joined(parts: Sequence[FormulaSize]) -> FormulaSize:
    return FormulaSize(
        1 + sum(part.size for part in parts),
        1 + max((part.depth for part in parts), default=0),
        max((part.integrals for part in parts), default=0),
        max((part.corners for part in parts), default=0),
        sum(part.tests for part in parts),
        {name: at for part in reversed(parts) for name, at in part.loose.items()},
        frozenset().union(*(part.bare for part in parts)),
    )


class FileNames:
    """The names of a paper, checked for circles and for size.

    Attributes
    ----------
    variables : dict
        ``sum`` or ``integral`` for each name that one of them runs over, other than `t`.
    tested : set of str
        The names that the model's ``if`` tests depend on.
    limits : list of pairs of Typed
        The ends of its sums.
    counts : set of str
        The names that such an end merely adds up, which must be whole numbers.
    used, claimed : dict
        The parameters of the model and of its claims, each with a key that uses it.
    """

    def __init__(self, paper: Paper) -> None:
        self.paper, self.formulas = paper, paper.formulas
        self.places: dict[str, str] = {}
        for name, where in paper.places():
            self._refuse_twice(name, where)
            self.places[name] = where
        self.variables: dict[str, str] = {}
        self.tested: set[str] = set()
        self.limits: list[tuple[Typed, Typed]] = []
        self.counts: set[str] = set()
        self._known: dict[tuple[str, str], FormulaSize] = {}
        self._path: list[tuple[str, str]] = []
        self._depth = 0
        stated = _joined([self.extent(*root) for root in self._roots()])
        tested, limits = {*self.tested}, [*self.limits]
        spare = [self.extent(typed) for typed in paper.definitions.values()]
        said = [self.extent(f) for claim in paper.claims.values() for f in claim.formulas()]
        self.tested, self.limits = tested, limits
        own = {*self.places, *self.variables, "t", "level", _CLOCK}
        self.used, self.claimed = (
            {name: at for name, at in extent.loose.items() if name not in own}
            for extent in (stated, _joined([*spare, *said]))
        )

    def _roots(self) -> Iterator[tuple[Typed, str]]:
        """Each formula of the model that stands alone, with the phase whose rate it is."""
        for player in self.paper.players:
            yield from ((f, "") for f in (player.objective, *player.constraints, *player.bounds()))
        yield from ((typed, "") for typed in self.paper.outputs.values())
        yield from ((typed, "") for _, formulas in self.paper.laws.values() for typed in formulas)
        for name, phase in self.paper.phases.items():
            yield from ((phase.start, ""), (phase.end, ""), (phase.known, ""), (phase.rate, name))

    def _refuse_twice(self, name: str, where: str) -> None:
        if name in self.places:
            raise InputError(
                f"{where}.{name}: the name {name} is used twice, here and in "
                f"[{self.places[name]}]. Remove or rename one."
            )

    def extent(self, typed: Typed, rate: str = "") -> FormulaSize:
        """The extent of a formula. In the `rate` of a phase, that phase at `t` is ``level``."""
        found = self._visit(typed.tree, typed.where, rate)
        if found.corners > MAX_CORNERS:
            raise InputError(f"{typed.where}: with its definitions written out, {TOO_MANY_CORNERS}")
        for amount, limit, what in (
            (found.size, MAX_SIZE, "has {:,} terms and factors"),
            (found.depth, MAX_DEPTH, "nests {} levels deep"),
            (found.integrals, MAX_INTEGRALS, "nests integrals, sums and levels {} deep"),
            (found.tests, MAX_TESTS, "has {:,} comparisons"),
        ):
            if amount > limit:
                raise InputError(
                    f"{typed.where}: with its definitions written out, the formula "
                    f"{what.format(amount)}; the limit is {limit:,}."
                )
        return found

    def of(self, name: str, rate: str = "") -> FormulaSize:
        """The extent of a definition, or of a phase's level apart from the time."""
        if (name, rate) not in self._known:
            if (name, rate) in self._path:
                circle = [n for n, _ in self._path[self._path.index((name, rate)) :]] + [name]
                where = f"{self.places[name]}.{name}" if name in self.places else None
                raise InputError(
                    f"{where or self.paper.leader.goal}: the definitions go in a circle, "
                    f"{' -> '.join(circle)}. Write one of them without the next."
                )
            self._path.append((name, rate))
            if name in self.formulas:
                found = self.extent(self.formulas[name], rate)
            else:
                *ends, speed, known, _ = self.paper.phases[name]
                flow = self.extent(speed, name).without("t", _CLOCK, "level")
                found = _joined([flow, *map(self.extent, (*ends, known))])
                found = replace(found, integrals=max(found.integrals, flow.integrals + 1))
            self._path.pop()
            self._known[name, rate] = found
        return self._known[name, rate]

    def _visit(self, tree: Tree, where: str, rate: str) -> FormulaSize:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(
                f"{where}: with its definitions written out, a formula nests deeper than the "
                f"limit of {MAX_DEPTH} levels."
            )
        try:
            return self._node(tree, where, rate)
        finally:
            self._depth -= 1

    def _node(self, tree: Tree, where: str, rate: str) -> FormulaSize:
        kind = tree[0]
        if kind == "name":
            return self._name(tree[1], where, rate)
        if kind == "call":
            return self._call(tree, where, rate)
        if kind in ("integral", "sum"):
            return self._total(tree, where, rate)
        parts = [self._visit(arg, where, rate) for arg in tree[1:] if isinstance(arg, tuple)]
        found = _joined(parts)
        if kind == "diff":
            for _, name in tree[2:]:
                if name in self.formulas:
                    raise InputError(
                        f"{where}: diff takes a decision, a parameter or t; {name} is a formula."
                    )
            return replace(found, size=found.size * 2 ** (len(parts) - 1))
        if kind == "if":
            self.tested.update(name for test in parts[:-1:2] for name in test.loose)
        if kind in ("ramp", "piecewise"):
            return replace(found, loose={"t": where, **found.loose}, tests=found.tests + 1)
        if kind in (*COMPARISONS, "abs", "min", "max"):
            weight = corner_weight(tree) or MAX_EXTREMES
            return replace(found, corners=found.corners + weight, tests=found.tests + 1)
        return replace(found, bare=frozenset()) if kind == "mean" else found

    def _name(self, name: str, where: str, rate: str) -> FormulaSize:
        if name in self.paper.phases:
            raise InputError(f"{where}: {name} is a phase. Give it a time, as in {name}(t).")
        if name not in self.formulas:
            return FormulaSize(loose={name: where}, bare=frozenset([name]))
        found = self.of(name, rate)
        loose = {_CLOCK if n == "t" else n: at for n, at in found.loose.items()}
        return replace(found, depth=found.depth + 1, loose=loose)

    def _call(self, tree: Tree, where: str, rate: str) -> FormulaSize:
        _, name, *args = tree
        if name == rate and args == [("name", "t")]:
            return FormulaSize(loose={"level": where})
        is_phase = name in self.paper.phases
        if not is_phase and not (name in self.formulas and self.of(name, rate).timed):
            product = f"A product is {name[:30]}*(...)."
            hint = _HINTS.get(name) or _nearest(name, [*FUNCTIONS, *FORMS, *self.paper.phases])
            hint = product if name in self.places or len(name) == 1 else f"{hint} {product}".strip()
            raise InputError(f"{where}: {excerpt(name)} is no function and no phase. {hint}")
        if len(args) != 1:
            raise InputError(f"{where}: {name} takes one time, as in {name}(t).")
        called = self.of(name) if is_phase else self.of(name, rate).without("t", _CLOCK)
        time = self._visit(args[0], where, rate)
        found = _joined([called, time])
        return replace(found, size=called.size + time.size * (2 if is_phase else called.size))

    def _total(self, tree: Tree, where: str, rate: str) -> FormulaSize:
        kind, body, (_, x), *ends = tree
        if (kind, x) != ("integral", "t"):
            try:
                checked_name(x)
            except InputError as error:
                raise InputError(f"{where}: the {kind} cannot run over {x[:60]}: {error}") from None
            if x in self.places or self.variables.setdefault(x, kind) != kind:
                other = f"in [{self.places[x]}]" if x in self.places else "by a sum or an integral"
                raise InputError(
                    f"{where}: the name {x} is used twice, by this {kind} and {other}. Rename one."
                )
        inner = self._visit(body, where, rate)
        if kind == "sum":
            self.limits.append((Typed(where, "", ends[0]), Typed(where, "", ends[1])))
            for nodes in (list(subtrees(end)) for end in ends):
                if all(node[0] in ("add", "neg", "name", "number") for node in nodes):
                    self.counts.update(node[1] for node in nodes if node[0] == "name")
        elif x != "t":
            for node in subtrees(body):
                known = self._known.get((node[1], rate)) if node[0] == "name" else None
                if known and known.timed and x in known.loose:
                    raise InputError(
                        f"{where}: {node[1]} uses both {x} and t, but within this integral a "
                        f"definition's t is {x}. Write {node[1]} out here, or with {x} alone."
                    )
        inner = inner.without(x, *[_CLOCK] * (kind == "integral"))
        inner = replace(inner, integrals=inner.integrals + 1)
        return _joined([inner, *(self._visit(end, where, rate) for end in ends)])

    def check(self, parameters: Collection[str]) -> None:
        """Refuse names that are unknown or used twice, and variables that nothing binds."""
        for name in parameters:
            self._refuse_twice(name, "parameters")
            if name in self.variables or (name == "objective" and name in self.formulas):
                user = self.variables.get(name, "objective")
                raise InputError(
                    f"parameters.{name}: the name {name} is used twice, here and by the {user}. "
                    "Rename one."
                )
        if "value" in self.paper.outputs or "value" in self.paper.decisions:
            where = f"{self.places['value']}.value"
            raise InputError(f"{where}: that name is taken, since results call the objective so.")
        for name, where in {**self.used, **self.claimed}.items():
            if name not in parameters:
                unused = [p for p in parameters if p not in self.used]
                hint = _HINTS.get(name) or _nearest(name, unused, [*parameters, *self.places])
                if unused and not hint:
                    hint = f"The model does not use the parameter {unused[0]}."
                raise InputError(
                    f"{where}: the name {excerpt(name)} is not known. {hint}{' ' * bool(hint)}"
                    "A new name goes under [parameters], [decisions] or [define]."
                )
        constraints = [typed for player in self.paper.players for typed in player.constraints]
        for typed, rate in self._roots():
            free = {"t", "level"} if rate or typed in constraints else set()
            within = self.variables if typed.where.startswith("phases.") else ()
            self._require_bound(typed, rate, {*free, *within})
        players = self.paper.players
        stated = [self.extent(f) for p in players for f in (p.objective, *p.constraints)]
        for x in (x for x in self.paper.decisions if not any(x in e.loose for e in stated)):
            raise InputError(
                f"{self.places[x]}.{x}: neither the objective nor a constraint depends on {x}. "
                "Use it, or remove it."
            )
        for claim in self.paper.claims.values():
            self._check_claim(claim, parameters)

    def require_means(self, random: Collection[str]) -> None:
        """Refuse a random parameter outside every ``mean``."""
        stated = (typed for p in self.paper.players for typed in (p.objective, *p.constraints))
        for typed in (*stated, *self.paper.outputs.values()):
            for name in sorted(self.extent(typed).bare.intersection(random)):
                raise InputError(
                    f"{typed.where}: {name} is random, and stands outside every mean. "
                    "Write mean(...) round the terms that depend on it."
                )

    def _require_bound(self, typed: Typed, rate: str, free: Collection[str]) -> None:
        for name, at in self.extent(typed, rate).loose.items():
            name = "t" if name == _CLOCK else name
            if name in free or name not in ("t", "level", *self.variables):
                continue
            fault = f"{typed.where}: {name}{f', from {at},' * (at != typed.where)}"
            if name == "level":
                phase = next(iter(self.paper.phases), "NAME")
                raise InputError(f"{fault} has no meaning outside a rate. Write {phase}(t).")
            if name == "t":
                raise InputError(
                    f"{fault} is left outside an integral. Write integral(f, a, b), or put a time "
                    "such as 0 or T in its place."
                )
            kind = self.variables[name]
            raise InputError(f"{fault} is left outside its {kind}. Write {kind}(f, {name}, a, b).")

    def _check_claim(self, claim: Stated, parameters: Collection[str]) -> None:
        for typed in claim.formulas():
            self._require_bound(typed, "", {"t", *self.variables})
        decisions = self.paper.decisions
        continuous = [x for x, span in decisions.items() if not span.integer]
        figures = [*decisions, *self.paper.outputs, "value"]
        figures += ["follower_value"] * bool(self.paper.follower)
        settable = [*parameters, *decisions, *self.paper.definitions]
        for key, given, what, choices in (
            ("set", claim.changes, "parameter", settable),
            ("within", claim.within, "decision or parameter", [*decisions, *parameters, "t"]),
            ("in", claim.among, "continuous decision", continuous),
            ("printed", claim.says if claim.kind == "printed" else (), "figure", figures),
        ):
            for name in (name for name in given if name not in choices):
                hint = suggestion(name, choices)
                if key == "printed" and name in (*parameters, *self.paper.definitions):
                    hint = "Put it in set." if name in parameters else "Move it to [outputs]."
                raise InputError(
                    f"{claim.where}.{key}: {excerpt(name)} is no {what} of the model. {hint}"
                )


def _nearest(name: str, *groups: Sequence[str]) -> str:
    """A sentence that offers a similar name, from the first group that has one."""
    for group in groups:
        folded = {choice.lower().replace("_", ""): choice for choice in group}
        for near in difflib.get_close_matches(name[:100].lower().replace("_", ""), folded, n=1):
            return f"Did you mean '{folded[near]}'?"
    return ""
