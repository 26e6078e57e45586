"""The outcome of one person's course: what changed between their assessments, and the progress report."""

from zserver.analysis.outcome.assessments import assessment_change
from zserver.analysis.outcome.report import progress_report

__all__ = ["assessment_change", "progress_report"]
