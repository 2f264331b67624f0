"""Everything that a run has computed, before it is written down."""

from dataclasses import dataclass

from torchvda.data.datamodule import VDADataModule
from torchvda.report.findings import Findings
from torchvda.run.config import RunConfig
from torchvda.training.checkpoint import Resumable


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome(Findings):
    """A finished run.

    Attributes:
        config: What was asked for.
        data: The rows and their names.
        resumed_steps: How many steps of the fit came from a checkpoint.
        checkpoint: That of the fit, to be discarded once the results are safe.
    """

    config: RunConfig
    data: VDADataModule
    resumed_steps: int
    checkpoint: Resumable

    @property
    def validation_error(self) -> float | None:
        """The mean error of cross validation at the chosen settings, under its criterion."""
        return None if self.choice is None else self.choice.validation_error
