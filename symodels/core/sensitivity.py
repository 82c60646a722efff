"""A study as a pandas table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from symodels.analysis.study import Study
from symodels.report.markup import paragraph
from symodels.report.tornado import plot_tornado

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sensitivity(pd.DataFrame):
    """A DataFrame with a row for each variation. Slices and copies are plain DataFrames.

    The columns are `parameter`, `change` (percent), `setting` (the new value), `status`, each
    figure and its ``_change`` in percent, `case` and `message`.
    """

    _metadata = ["_study"]  # noqa: RUF012
    _study: Study

    @classmethod
    def of(cls, study: Study) -> Sensitivity:
        numeric = ["setting", *(f + ending for f in study.figures for ending in ("", "_change"))]
        table = pd.DataFrame(study.rows)
        table = cls(table.astype(dict.fromkeys(numeric, float)) if study.rows else table)
        table._study = study
        return table

    def __repr__(self) -> str:
        return "\n".join(filter(None, [super().__repr__(), self._study.note]))

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + paragraph(self._study.note)

    @property
    def base(self) -> dict[str, float]:
        """The figures of the unchanged problem."""
        return dict(self._study.base.figures)

    @property
    def elasticities(self) -> pd.DataFrame:
        """The percent that each figure (column) moves per percent of each input (row)."""
        return elasticity_table(self._study)

    def tornado(self, figure: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the changes in one figure, by default the objective."""
        return plot_tornado(self._study, figure, ax)

    def __reduce__(self) -> tuple[Any, ...]:
        # The study holds compiled functions, which do not pickle.
        return pd.DataFrame, (self.to_dict("list"),)


def elasticity_table(study: Study) -> pd.DataFrame:
    columns = ["parameter", *study.base.figures]
    return pd.DataFrame(study.elasticities, columns=columns).set_index("parameter").astype(float)
