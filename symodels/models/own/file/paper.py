"""The tables of a model file, with each formula parsed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from symodels.errors import InputError, excerpt, located, suggestion
from symodels.models.own.file import values
from symodels.models.own.file.claims import Stated, read_claims
from symodels.models.own.file.values import Span, Typed
from symodels.symbolic.grammar import FORMS

_GOALS = ("minimize", "maximize")
#: The keys that stand above the first table.
PLAIN_KEYS = ("title", "source", *_GOALS, "subject_to", "defuzzify", "cuts")
TABLES = ("decisions", "define", "phases", "outputs", "follower", "claims", "random")
_LEVELS = ("start_level", "end_level")
MAX_PHASES = 40


class TypedPhase(NamedTuple):
    """A phase. Its `known` level is that at the start if it runs `forward`."""

    start: Typed
    end: Typed
    rate: Typed
    known: Typed
    forward: bool


@dataclass(frozen=True)
class TypedPlayer:
    """An objective, with the decisions and constraints of whoever pursues it."""

    goal: str
    objective: Typed
    decisions: Mapping[str, Span]
    constraints: tuple[Typed, ...]

    def bounds(self) -> Iterator[Typed]:
        return (end for span in self.decisions.values() for end in span[:2] if end)


@dataclass(frozen=True, eq=False)
class Paper:
    """All that a model file states, apart from its parameters."""

    title: str
    source: str
    leader: TypedPlayer
    follower: TypedPlayer | None
    definitions: Mapping[str, Typed]
    outputs: Mapping[str, Typed]
    phases: Mapping[str, TypedPhase]
    claims: Mapping[str, Stated]
    options: Mapping[str, Any]
    #: The distributions that have formulas in them: the kind, and then those.
    laws: Mapping[str, tuple[str, tuple[Typed, ...]]]

    @property
    def players(self) -> list[TypedPlayer]:
        return [self.leader, *filter(None, [self.follower])]

    @property
    def decisions(self) -> dict[str, Span]:
        return {x: span for player in self.players for x, span in player.decisions.items()}

    @property
    def formulas(self) -> dict[str, Typed]:
        """The formula that each name stands for."""
        taken = "objective" in self.decisions or "objective" in self.phases
        objective = {} if taken else {"objective": self.leader.objective}
        return {**objective, **self.definitions, **self.outputs}

    def places(self) -> Iterator[tuple[str, str]]:
        """Each name that the file gives, with its table."""
        tables = {
            "decisions": self.leader.decisions,
            "follower.decisions": self.follower.decisions if self.follower else {},
            "define": self.definitions,
            "outputs": self.outputs,
            "phases": self.phases,
        }
        return ((name, where) for where, names in tables.items() for name in names)


def read_paper(keys: Mapping[str, Any]) -> Paper:
    for key in keys.keys() - {*PLAIN_KEYS, *TABLES}:
        hint = suggestion(key, [*PLAIN_KEYS, "parameters", *TABLES[:-1]])
        if isinstance(keys[key], int | float):
            hint = "A named number goes below the line [parameters]."
        raise InputError(f"{excerpt(key)} is no key of a model file. {hint}")
    for where in ("decisions", "define", "outputs", "phases"):
        refuse_strays(keys.get(where), where)
    follower = None
    if keys.get("follower") is not None:
        with located("follower"):
            given = values.table(keys["follower"], "", (*_GOALS, "decisions", "subject_to"))
        follower = _player(given, "follower.")
    definitions, outputs = (
        {
            name: values.formula(entry, f"{where}.{name}")
            for name, entry in values.named(keys.get(where), where, 'D = "a - b*p"').items()
        }
        for where in ("define", "outputs")
    )
    phases = values.named(keys.get("phases"), "phases", "[phases.stock]")
    if len(phases) > MAX_PHASES:
        raise InputError(f"phases: there are {len(phases)}; the limit is {MAX_PHASES}.")
    stretches = {name: _phase(name, entry) for name, entry in phases.items()}
    claims = read_claims(keys.get("claims"))
    return Paper(
        values.text(keys.get("title"), "title"),
        values.text(keys.get("source"), "source"),
        _player(keys, ""),
        follower,
        definitions,
        outputs,
        stretches,
        claims,
        {key: values.text(keys[key], key).lower() for key in ("defuzzify", "cuts") if key in keys},
        {
            name: (kind, tuple(values.formula(x, f"parameters.{name}") for x in values.listed(xs)))
            for name, law in keys.get("random", {}).items()
            for kind, xs in law.items()
        },
    )


def refuse_strays(entries: Any, where: str) -> None:
    """Refuse a key that TOML has put into a table, since it was typed below the heading."""
    for key in ("model", *PLAIN_KEYS) if isinstance(entries, Mapping) else ():
        value = entries.get(key)
        is_formula = where in ("define", "outputs") and key in ("source", "cuts")
        if isinstance(value, str | list | tuple) and not is_formula:
            raise InputError(f"{where}.{key}: move this line up, above the first [table].")


def _player(keys: Mapping[str, Any], prefix: str) -> TypedPlayer:
    goals = [goal for goal in _GOALS if keys.get(goal) is not None]
    if len(goals) != 1:
        mend = "Keep one" if goals else 'Add minimize = "..." or maximize = "..."'
        place = " above the first [table]" * (not prefix and not goals)
        fault = "it has both minimize and maximize" if goals else "the objective is missing"
        raise InputError(f"{prefix and 'follower: '}{fault}. {mend}{place}.")
    where = f"{prefix}decisions"
    decisions = values.named(keys.get("decisions"), where, "T = [0, 10]")
    if not decisions:
        raise InputError(f"{where}: there are none. Add [{where}] with lines such as T = [0, 10].")
    return TypedPlayer(
        goals[0],
        values.formula(keys[goals[0]], prefix + goals[0]),
        {name: values.span(ends, f"{where}.{name}") for name, ends in decisions.items()},
        values.relations(keys.get("subject_to"), f"{prefix}subject_to"),
    )


def _phase(name: str, entry: Any) -> TypedPhase:
    where = f"phases.{name}"
    refuse_strays(entry, where)
    with located(where):
        if name in FORMS:
            raise InputError("that name is taken, since formulas use that word. Choose another.")
        if not isinstance(entry, Mapping):
            raise InputError("each phase is a table of its own; put a line [phases.NAME] above it.")
        given = values.table(entry, "", ("start", "end", "rate", *_LEVELS))
        if missing := [key for key in ("start", "end", "rate") if key not in given]:
            raise InputError(f"it needs a value for {' and '.join(missing)}.")
        known = [key for key in _LEVELS if key in given]
        if not known:
            raise InputError("it needs the level at one end. Add start_level or end_level.")
        if len(known) > 1:
            raise InputError(
                "it takes one of start_level and end_level. State the other under subject_to, "
                f'as in "{name}({given["end"]}) = {given["end_level"]}".'
            )
    start, end, rate, level = (
        values.formula(given[key], f"{where}.{key}") for key in ("start", "end", "rate", *known)
    )
    return TypedPhase(start, end, rate, level, known == ["start_level"])
