"""Claims and verdicts: audits of the five papers, and the same checks for your own model."""

from symodels.proofs.audit import verify
from symodels.proofs.verdict import Audit, Verdict

__all__ = ["Audit", "Verdict", "verify"]
