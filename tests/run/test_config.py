from dataclasses import asdict

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from torchvda import Algorithm1, Annealing, InputError
from torchvda.cli.command import CONF
from torchvda.run.config import KernelConfig, PaperConfig, RunConfig, SelectionConfig, TunedConfig
from torchvda.run.parse import parse_config


def composed(*overrides):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        return OmegaConf.to_container(compose("train", ["dataset=iris", *overrides]), resolve=True)


def test_the_defaults_are_those_of_the_yaml_files_and_of_the_solver():
    config = parse_config(composed())
    # A stored config that lacks these keys keeps the full study of its release.
    growing = SelectionConfig(repeats="auto", sizes="auto")
    assert config == RunConfig(dataset=config.dataset, selection=growing)
    other = parse_config(composed("model=kernel", "optimizer=paper_svd"))
    assert (other.model, other.optimizer) == (KernelConfig(), PaperConfig())
    assert asdict(PaperConfig()) == {"name": "paper_svd", **asdict(Algorithm1())}
    assert asdict(TunedConfig()) == {"name": "tuned", **asdict(Annealing())}


def test_a_stored_config_that_only_names_the_default_solver_gets_its_schedule():
    values = composed() | {"optimizer": {"name": "tuned"}}
    assert parse_config(values, stored=True) == parse_config(composed())


def test_a_stored_config_is_read_back_the_same():
    config = parse_config(composed("experiment=paper_kernel", "logger=csv", "trainer=gpu"))
    assert parse_config(config.to_dict()) == config


def test_an_unknown_key_is_refused_unless_an_earlier_run_stored_it():
    values = composed("+trainer.logger=true")
    with pytest.raises(InputError, match=r"trainer\.logger"):
        parse_config(values)
    with pytest.warns(UserWarning, match=r"'trainer\.logger' is unknown"):
        assert parse_config(values, stored=True) == parse_config(composed())
