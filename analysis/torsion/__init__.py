"""A torque-angle record: where it failed, how stiff it was, and the stresses in a bar or tube."""

from analysis.torsion.bars import Bar
from analysis.torsion.setup import Review, Setup
from analysis.torsion.summary import Detail, analyze
from analysis.torsion.verdict import judge

__all__ = ["Bar", "Detail", "Review", "Setup", "analyze", "judge"]
