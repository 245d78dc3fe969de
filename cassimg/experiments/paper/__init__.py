"""The experiments of Malloy and Nowak's paper, each beside its published values or claims."""

from cassimg.experiments.paper.catalogue import EXPERIMENTS, reproduce
from cassimg.experiments.paper.outcome import Outcome, Setup

__all__ = ["EXPERIMENTS", "Outcome", "Setup", "reproduce"]
