"""Tables 1 to 6 of the rolling model's paper."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np

from symodels.core.structure import derivatives, figures
from symodels.models.ramp import COPY
from symodels.models.rolling import RollingEOQ
from symodels.numeric.runtime import Rule
from symodels.proofs.claims import Claim
from symodels.proofs.tables import Diagnosis, Figures, Printed, PrintedTable, misprinted_input, read

_COLUMNS = ("stockout", "end", "quantity", "cost")
_TABLES = {
    1: """
        row 1: 0.4448 0.5135 155.3431 159.4347
        row 2: 0.9572 1.0257 155.7444 159.4385
        row 3: 1.4693 1.5378 156.3387 159.6937
        row 4: 1.9814 2.0499 156.3849 159.6998
        row 5: 2.4935 2.5620 156.3849 159.6998
        row 6: 3.0058 3.0743 156.4380 159.7591
        row 7: 3.5195 3.5882 156.4187 159.9465
        row 8: 4.0345 4.1034 156.0118 159.9397
        row 9: 4.5509 4.6200 155.6331 159.9619
    """,
    2: """
        row 1: 1.1909 1.4443 151.8835 390.1032
        row 2: 2.6277 2.8795 159.4340 397.4738
        row 3: 4.1191 4.3831 166.3835 415.2282
        row 4: 5.9374 6.2699 163.1858 453.2257
        row 5: 8.2805 8.7136 138.3598 473.8122
        row 6: 11.7237 12.3821 126.7097 531.1463
    """,
    3: """
        row 1: 1.0384 1.0816 138.8761 357.7002
        row 2: 2.0086 2.0471 173.6179 372.1729
        row 3: 3.0065 3.0464 201.7005 398.7911
        row 4: 4.0000 4.0449 184.5731 397.8490
    """,
    4: """
        row 1: 0.4448 0.5135 155.3431 159.4347
        row 2: 1.1080 1.2000 209.3370 223.0453
        row 3: 1.6436 1.7121 156.3849 159.6998
        row 4: 2.1557 2.2242 156.3849 159.6998
        row 5: 2.8960 3.0000 237.6190 263.2773
        row 6: 3.4450 3.5137 156.4737 159.9436
        row 7: 3.9599 4.0288 156.0976 159.9683
        row 8: 4.5409 4.6200 178.3239 184.8116
    """,
    5: """
        row 1: 1.1909 1.4443 151.8835 390.1032
        row 2: 1.9034 2.0000 60.7004 229.1813
        row 3: 3.1843 3.4363 160.3349 398.0787
        row 4: 3.9020 4.0000 62.3665 230.3287
        row 5: 5.4793 5.7954 168.9399 450.0803
        row 6: 7.6749 8.0790 144.0576 467.6047
        row 7: 12.0748 12.9621 158.8832 785.1057
    """,
    6: """
        row 1: 1.0384 1.0816 138.8761 357.7002
        row 2: 1.9634 2.0000 164.0288 354.4884
        row 3: 2.9594 2.9993 201.7127 398.7911
        row 4: 4.0031 4.0449 211.1488 417.7008
    """,
}
#: The rows whose end the paper imposes: a breakpoint, or the end of the schedule.
_IMPOSED = {4: (2, 5, 8), 5: (2, 4, 7), 6: (2, 4)}
_NOTES = {
    3: f"b2 reads 10 {COPY}; it is taken as 1000, which makes demand continuous. Row 4 is taken "
    "as the best cycle on the boundary s = gamma of Case 4.",
    4: "Rows 2 and 5 stretch a cycle to the breakpoint, where Algorithm 2 cuts one; their ends "
    "and the last are taken as printed.",
    5: "The last end is taken as printed.",
    6: "b2 is taken as 1000, and the last end as printed.",
}
_RULE = Rule(2)
_ROUNDING, _ROUNDED = 5e-5, ({"cause": "rounding"},)


@dataclass(frozen=True)
class _Schedule:
    """Each row starts at the printed end of the row before, as the paper's rows do."""

    number: int

    @cached_property
    def problem(self) -> RollingEOQ:
        problem = RollingEOQ.example(f"rolling-example{(self.number - 1) % 3 + 1}")
        assert isinstance(problem, RollingEOQ)
        return problem

    def optimal(self, printed: Printed) -> Figures:
        found = {}
        for i, (row, start) in enumerate(zip(printed, _starts(printed), strict=True), 1):
            if i in _IMPOSED.get(self.number, ()):
                found[row] = self._closed(start, float(printed[row]["end"]))
            elif (self.number, i) == (3, 4):
                found[row] = self._out_at_gamma(start)
            else:
                found[row] = self.problem.replace(start=start, cycles=1).solve().rows[0]
        return found

    def _closed(self, start: float, end: float) -> dict[str, float]:
        """The best cycle between two given times."""
        from scipy.optimize import brentq

        kernel = self.problem.system.structure.kernel(derivatives)
        values = {**self.problem.inputs.values, "start": start, "end": end}
        stockout = brentq(lambda s: kernel({**values, "stockout": s})[1], start, end, xtol=1e-14)
        return self._cycle(start, stockout, end)

    def _out_at_gamma(self, start: float) -> dict[str, float]:
        """The best cycle whose stock runs out just as demand starts to fall."""
        from scipy.optimize import brentq

        kernel, gamma = (
            self.problem.system.structure.kernel(derivatives),
            self.problem.system.breakpoints()[-1],
        )
        values = {**self.problem.inputs.values, "start": start, "stockout": gamma}
        end = brentq(lambda t: kernel({**values, "end": t})[2], gamma, values["until"], xtol=1e-14)
        return self._cycle(start, float(gamma), end)

    def _cycle(
        self, start: float, stockout: float, end: float, problem: RollingEOQ | None = None
    ) -> dict[str, float]:
        times, problem = {"start": start, "stockout": stockout, "end": end}, problem or self.problem
        structure = problem.system.structure
        found = structure.kernel(figures)({**problem.inputs.values, **times}, _RULE)
        size = len(structure.declaration.parts)
        outputs = dict(zip(structure.declaration.outputs, found[size:].tolist(), strict=True))
        return {**times, "quantity": outputs["quantity"], "cost": float(np.sum(found[:size]))}

    def at_printed_times(self, printed: Printed) -> Figures:
        found = {}
        for (row, cells), start in zip(printed.items(), _starts(printed), strict=True):
            cycle = self._cycle(start, float(cells["stockout"]), float(cells["end"]))
            found[row] = {name: cycle[name] for name in ("quantity", "cost")}
        return found

    def diagnose(self, printed: Printed, row: str, columns: list[str]) -> Diagnosis:
        """Whether times that round to the printed ones give the row, or else another input does."""
        cells = {name: printed[row][name] for name in ("quantity", "cost")}
        start = dict(zip(printed, _starts(printed), strict=True))[row]
        times = np.array([start, float(printed[row]["stockout"]), float(printed[row]["end"])])
        shifts = product((-_ROUNDING, _ROUNDING), repeat=3)
        corners = [self._cycle(*np.maximum(times + shift, 0)) for shift in shifts]
        spans = {n: (min(c[n] for c in corners), max(c[n] for c in corners)) for n in cells}
        if all(n in spans and spans[n][0] <= float(cells[n]) <= spans[n][1] for n in columns):
            words = " and ".join(
                f"a {n} from {spans[n][0]:.4f} to {spans[n][1]:.4f}" for n in columns
            )
            return Diagnosis(f"Times that round to those printed give {words}.", _ROUNDED, columns)
        return misprinted_input(self.problem, cells, partial(self._cycle, *times))


def _starts(printed: Printed) -> Sequence[float]:
    return [0.0, *(float(cells["end"]) for cells in printed.values())][:-1]


def claims() -> Iterator[Claim]:
    for number, text in _TABLES.items():
        schedule = _Schedule(number)
        table = PrintedTable(
            read(_COLUMNS, text),
            schedule.optimal,
            schedule.at_printed_times,
            "at the printed times, which are rounded to four decimals",
            causes=_ROUNDED,
            diagnose=schedule.diagnose,
        )
        kind = "optimal" if number <= 3 else "alternative"
        statement = (
            f"The {kind} schedule of Example {(number - 1) % 3 + 1}, each cycle from its printed "
            "start."
        )
        yield Claim(f"table-{number}", statement, [table], _NOTES.get(number, ""))
