"""Claims and verdicts: audits of the five papers, and the same checks for your own model."""

from symodels.proofs.audit import verify
from symodels.proofs.own import check_convexity, check_formula
from symodels.proofs.solution import check_solution
from symodels.proofs.verdict import Audit, Verdict

__all__ = ["Audit", "Verdict", "check_convexity", "check_formula", "check_solution", "verify"]
