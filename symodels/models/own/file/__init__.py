"""A model of the user's own as a file, ``model = "own"``.

`paper` and `claims` read its tables into trees, `names` checks how those refer to each other,
`building` turns them into a `Model`, and `audit` judges the claims.
"""

from symodels.models.own.file.problem import FileProblem

__all__ = ["FileProblem"]
