"""The experiments of Malloy and Nowak's paper, each beside its published values or claims."""

from cassimg.paper.catalogue import EXPERIMENTS, draw_experiment, plan_experiments, run_experiment
from cassimg.paper.outcome import Outcome, Setup

__all__ = [
    "EXPERIMENTS",
    "Outcome",
    "Setup",
    "draw_experiment",
    "plan_experiments",
    "run_experiment",
]
