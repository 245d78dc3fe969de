"""The experiments of Malloy and Nowak's paper, each beside its published values or claims."""

from cassimg.experiments.paper.catalogue import EXPERIMENTS, plan_experiments, run_experiment
from cassimg.experiments.paper.outcome import Outcome, Setup

__all__ = ["EXPERIMENTS", "Outcome", "Setup", "plan_experiments", "run_experiment"]
