"""Compare the alternating recipe of docs/torch.md with a dense head, on a 784-256-128 network.

The file holds the images as ``X``, with 784 pixels from 0 to 255 in a row, and their digits as
``y``. Every fifth row is a test row.
"""

import argparse

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from torchvda import SparseVDA, VDALoss, fit_loader

RATES = (0.01, 0.001)
SEEDS = (0, 1, 2)


def train(X: Tensor, y: Tensor, k: int | None, rate: float, epochs: int) -> nn.Module:
    """Return the trained network, with a sparse head of k features or else a dense one."""
    loader = DataLoader(TensorDataset(X, y), batch_size=128, shuffle=True)
    backbone = nn.Sequential(nn.Linear(X.shape[1], 256), nn.ReLU(), nn.Linear(256, 128), nn.ReLU())
    head = nn.Linear(128, 10) if k is None else SparseVDA(128, 10, k, epsilon="0.5*max")
    model = nn.Sequential(backbone, head)
    criterion = VDALoss(10, "0.5*max")
    adam = torch.optim.Adam(model.parameters(), lr=rate)
    if k is not None:
        fit_loader(head, loader, backbone)
    for _ in range(epochs):
        for images, labels in loader:
            adam.zero_grad()
            if k is None:
                nn.functional.cross_entropy(model(images), labels).backward()
            else:
                criterion(head.embed(backbone(images)), labels).backward()
            adam.step()
        if k is not None:
            fit_loader(head, loader, backbone, warm_start=True)
    return model.eval()


def accuracies(X: Tensor, y: Tensor, k: int | None, rate: float, epochs: int) -> list[float]:
    """Return the test accuracy in percent, for each seed."""
    tested = torch.arange(len(y)) % 5 == 0
    results = []
    for seed in SEEDS:
        torch.manual_seed(seed)
        model = train(X[~tested], y[~tested], k, rate, epochs)
        results.append(100 * (model(X[tested]).argmax(1) == y[tested]).float().mean().item())
    return results


def main(file: str, k: int, epochs: int) -> None:
    """Print the mean accuracy and each seed's, for both heads at both learning rates."""
    data = np.load(file)
    X, y = torch.tensor(data["X"] / 255, dtype=torch.float32), torch.tensor(data["y"]).long()
    for rate in RATES:
        for name, size in (("dense", None), (f"k = {k}", k)):
            results = accuracies(X, y, size, rate, epochs)
            each = ", ".join(f"{result:.1f}" for result in results)
            print(f"Adam at {rate:<6} {name:8} {np.mean(results):.1f}% ({each})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="an .npz file")
    parser.add_argument("--k", type=int, default=16)
    parser.add_argument("--epochs", type=int, default=5)
    main(**vars(parser.parse_args()))
