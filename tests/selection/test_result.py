import numpy as np
import pytest

from torchvda.core.errors import InputError
from torchvda.selection.result import CVResult, Interval, Setting

SETTINGS = Setting(ridge=0.1), Setting(ridge=1.0)


def result_of(errors, rule="min"):
    """Errors have the axes (replicate, fold, setting, size), for the sizes 4, 2 and 1."""
    errors = np.array(errors, dtype=float)
    supports = np.zeros((*errors.shape, 9), dtype=bool)
    supports[..., 8], supports[:, 0, ..., 1] = True, True
    return CVResult(
        sizes=(4, 2, 1),
        settings=SETTINGS[: errors.shape[2]],
        replicates=tuple(range(len(errors))),
        total_replicates=len(errors),
        criterion="error",
        rule=rule,
        readout="vertex",
        num_features=9,
        train_error=errors / 2,
        validation_error=errors,
        test_error=1 - errors,
        converged=errors >= 0,
        packed_supports=np.packbits(supports, axis=-1),
    )


def test_ties_go_to_the_smaller_size_despite_rounding():
    assert 0.1 + 0.2 > 0.3 + 0.0
    best = result_of([[[[0.3, 0.1, 0.5]], [[0.0, 0.2, 0.5]]]]).best
    assert best.k == 2
    assert (best.train_error, best.validation_error, best.test_error) == pytest.approx(
        (0.075, 0.15, 0.85)
    )


def test_a_tie_across_settings_goes_to_the_smaller_size():
    best = result_of([[[[0.1, 0.3, 0.5], [0.2, 0.1, 0.5]]]]).best
    assert (best.k, best.setting) == (2, SETTINGS[1])


@pytest.mark.parametrize("repeats", [1, 30])
@pytest.mark.parametrize(("middle", "k"), [(0.29, 2), (0.31, 4)])
def test_one_standard_error_rule_does_not_tighten_with_repeats(repeats, middle, k):
    # The best size has errors 0.1 and 0.3: mean 0.2, standard error 0.1.
    errors = [[[[0.1, middle, 0.6]], [[0.3, middle, 0.6]]]] * repeats
    assert result_of(errors, "one_se").best.k == k
    assert result_of(errors).best.k == 4


def test_summaries_are_quantiles_of_each_replicates_own_choice():
    result = result_of([[[[0.1, 0.2, 0.9]]], [[[0.4, 0.3, 0.9]]], [[[0.9, 0.5, 0.2]]]])
    assert [choice.k for choice in result.choices] == [4, 2, 1]
    assert result.best.k == 2
    summary = result.summary()
    assert summary.k == Interval(2, pytest.approx(1.05), pytest.approx(3.9))
    assert summary.test_error.median == pytest.approx(0.8)
    assert [point.median for point in result.curve()] == [0.4, 0.3, 0.9]


def test_frequencies_count_folds_and_replicates():
    result = result_of(np.zeros((2, 4, 1, 3)))
    assert result.frequencies().tolist() == [0, 0.25, 0, 0, 0, 0, 0, 0, 1]
    with pytest.raises(InputError, match="k=3 is not among"):
        result.frequencies(3)
    with pytest.raises(InputError, match="'valid'"):
        result.curve("valid")
