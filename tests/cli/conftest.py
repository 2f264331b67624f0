import csv
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import load_file

from torchvda.cli import train as train_command


@dataclass
class Run:
    code: int
    out: str
    err: str
    folder: Path

    @property
    def metrics(self):
        return json.loads((self.folder / "metrics.json").read_text())

    def table(self, name):
        with (self.folder / name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def files(self):
        paths = (path for path in self.folder.rglob("*") if path.is_file())
        return {str(path.relative_to(self.folder)): path.read_bytes() for path in paths}

    def result(self):
        """Everything that must not depend on how the work was divided or interrupted."""
        metrics = self.metrics
        for key in ("fit_seconds", "notes", "settings"):
            del metrics[key]
        tables = {name: content for name, content in self.files().items() if name.endswith(".csv")}
        tensors = load_file(self.folder / "model.safetensors")
        return metrics, tables, {name: array.tolist() for name, array in tensors.items()}


@pytest.fixture
def train(tmp_path, monkeypatch, capfd):
    """Run the training command in this process, by default without plots."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TORCHVDA_DATA", str(tmp_path))

    def run(line, *more, folder="run", report=False, succeeds=True):
        arguments = [*line.split(), *more]
        key = "hydra.sweep.dir" if "-m" in arguments else "hydra.run.dir"
        capfd.readouterr()
        code = train_command.run([*arguments, f"{key}={folder}", f"report={report}"])
        outcome = Run(code, *capfd.readouterr(), tmp_path / folder)
        assert (code == 0) == succeeds, outcome.err
        return outcome

    return run


@pytest.fixture
def run_at(tmp_path):
    """Look at the results in a folder."""
    return lambda folder: Run(0, "", "", tmp_path / folder)


@pytest.fixture
def table(tmp_path):
    """Write a table whose class follows from a, b and the text column; return its arguments."""
    rng = np.random.default_rng(0)
    y = np.arange(180) % 3
    X = rng.normal(size=(180, 5))
    X[:, 0] += 3 * (y == 0)
    X[:, 1] += 3 * (y == 1)
    colour = np.where((y == 2) & (rng.random(180) < 0.9), "red", rng.choice(["blue", "grey"], 180))
    with (tmp_path / "my table (1).csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["id", "a", "=b", "c", "d", "e", "colour", "01"])
        for i in range(180):
            writer.writerow([f"s{i}", *X[i].round(4), colour[i], ["NA", "01", "=1+1"][y[i]]])
    return "dataset=file", "dataset.path=my table (1).csv", "dataset.target=01", "dataset.id=id"
