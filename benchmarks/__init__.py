"""torchvda against abess, adelie, glmnet and scikit-learn. Run by ``scripts/benchmark.py``."""
