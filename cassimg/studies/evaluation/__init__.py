"""Methods and SNRs over a whole dataset: in parallel, resumable, and summarised."""

from cassimg.studies.evaluation.evaluating import evaluate
from cassimg.studies.evaluation.result import Evaluation

__all__ = ["Evaluation", "evaluate"]
