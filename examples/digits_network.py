"""Train a small convolutional network on optdigits, with a head that reads 16 of its 64 features.

The backbone learns by gradient descent on the VDA loss, and the head is refitted after each epoch.
"""

import argparse
import sys

import lightning
import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from torchvda import RefitHead, SparseVDA, VDALoss, to_plain
from torchvda.data import load_dataset


class DigitsNetwork(lightning.LightningModule):
    """A backbone for 8 x 8 images, and a sparse head."""

    def __init__(self, k: int) -> None:
        super().__init__()
        self.backbone = nn.Sequential(
            nn.Unflatten(-1, (1, 8, 8)),
            nn.Conv2d(1, 16, 3),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(16 * 6 * 6, 64),
            nn.LayerNorm(64),
        )
        self.head = SparseVDA(64, 10, k, epsilon="0.5*max")
        self.criterion = VDALoss(10, "0.5*max")

    def training_step(self, batch: list[Tensor]) -> Tensor:
        images, labels = batch
        return self.criterion(self.head.embed(self.backbone(images)), labels)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), lr=1e-3)


def as_tensors(pixels: np.ndarray, labels: np.ndarray) -> TensorDataset:
    """Return rows with their pixels between 0 and 1."""
    return TensorDataset(torch.tensor(pixels / 16, dtype=torch.float32), torch.tensor(labels))


def main(epochs: int, k: int) -> float:
    """Train, convert the network to plain torch layers, and return its test error."""
    torch.manual_seed(0)
    data = load_dataset("optdigits")
    train, test = as_tensors(data.X_train, data.y_train), as_tensors(data.X_test, data.y_test)
    network = DigitsNetwork(k)
    trainer = lightning.Trainer(
        max_epochs=epochs,
        accelerator="cpu",
        callbacks=[RefitHead(network.head, DataLoader(train, batch_size=512), network.backbone)],
        logger=False,
        enable_checkpointing=False,
        enable_model_summary=False,
        enable_progress_bar=sys.stdout.isatty(),
    )
    trainer.fit(network, DataLoader(train, batch_size=64, shuffle=True))

    served = to_plain(nn.Sequential(network.backbone, network.head)).eval()
    images, labels = test.tensors
    with torch.no_grad():
        error = (served(images).argmax(-1) != labels).float().mean().item()
    print(f"Test error {error:.2%} with the features {network.head.support.tolist()}")
    return error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=8)
    parser.add_argument("--k", type=int, default=16, help="features that the head may use")
    main(**vars(parser.parse_args()))
