"""NS-Forest: markers for each cell type, from a random forest of its own."""

import tempfile

import anndata
import nsforest
import numpy as np

from benchmarks.methods.base import Fitted, Library
from benchmarks.methods.selector import fit_on, logistic


class NSForest(Library):
    """Its documented steps, with their defaults. The markers then get a logistic regression."""

    package = "nsforest"

    def by_default(self) -> Fitted:
        cells = anndata.AnnData(self.X.astype(np.float32), {"type": self.y.astype(str)})
        cells = nsforest.pp.prep_binary_scores(nsforest.pp.prep_medians(cells, "type"), "type")
        with tempfile.TemporaryDirectory() as folder:
            options = {"n_jobs": self.threads, "output_folder": f"{folder}/"}
            selection = _strictest_selection(cells.varm["binary_scores_type"].to_numpy())
            found = nsforest.nsforesting.NSForest(
                cells, "type", gene_selection=selection, **options
            )
        markers = np.unique([int(gene) for genes in found["NSForest_markers"] for gene in genes])
        return fit_on(markers, logistic(), self.X, self.y)


def _strictest_selection(scores: np.ndarray) -> str:
    """Return its default screen, or the next that leaves each type a gene. It fails without one."""
    for name, deviations in (("BinaryFirst_high", 2), ("BinaryFirst_moderate", 1)):
        if scores.max(axis=0).min() >= scores.mean() + deviations * scores.std(ddof=1):
            return name
    return "BinaryFirst_mild"
