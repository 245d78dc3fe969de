"""Methods and SNRs over a whole dataset: in parallel, resumable, and summarised."""

from cassimg.experiments.evaluation.evaluating import evaluate
from cassimg.experiments.evaluation.result import Evaluation

__all__ = ["Evaluation", "evaluate"]
