"""Classifiers and feature selectors for scikit-learn."""

from torchvda.estimator.classifier import VDAClassifier
from torchvda.estimator.classifier_cv import VDAClassifierCV

__all__ = ["VDAClassifier", "VDAClassifierCV"]
