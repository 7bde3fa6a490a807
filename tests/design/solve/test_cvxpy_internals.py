"""A CVXPY whose internals have changed, while its public interface works as before."""

import sys
from types import SimpleNamespace

import cvxpy as cp
import pytest
from brute_force import witness
from support import slow, steered_tables

from firbeam.core import FirbeamWarning, UnmetSpecError
from firbeam.design import Spec, design, headroom
from firbeam.design.solve import cone_data, cvxpy_internals


def renamed(data, chain, inverse):
    return {f"new {key}": value for key, value in data.items()}, chain, inverse


def negated(data, chain, inverse):
    """This one raises nothing."""
    return data | {"A": -data["A"]}, chain, inverse


def unchained(data, chain, inverse):
    return data, SimpleNamespace(), inverse


def shortened(data, chain, inverse):
    return data, chain


@pytest.fixture
def change_cvxpy(monkeypatch):
    """Alters what `get_problem_data` gives to any caller but CVXPY itself."""
    real = cp.Problem.get_problem_data

    def change(how):
        def get_problem_data(*given, **options):
            is_own = sys._getframe(1).f_globals["__name__"].startswith("cvxpy.")
            return real(*given, **options) if is_own else how(*real(*given, **options))

        monkeypatch.setattr(cp.Problem, "get_problem_data", get_problem_data)
        cone_data._check_layout.cache_clear()

    yield change
    cvxpy_internals.changed.clear()


@pytest.mark.parametrize("how", [slow(renamed), negated, slow(unchained), slow(shortened)])
def test_designs_go_on_with_one_warning(how, change_cvxpy, tmp_path):
    tables = steered_tables(taps=12)
    expected = design(Spec(**tables))
    gap_db = headroom(expected).noise_gap_db
    assert not cvxpy_internals.changed.is_set()

    change_cvxpy(how)
    with pytest.warns(FirbeamWarning, match="public interface") as warned:
        found_gap_db = headroom(found := design(Spec(**tables))).noise_gap_db
    assert len(warned) == 1
    witness(found, tmp_path).assert_meets(tables)
    assert found.figures.directivity_db == pytest.approx(expected.figures.directivity_db, abs=0.01)
    assert found_gap_db == pytest.approx(gap_db, abs=0.01)


@pytest.mark.slow
def test_a_refusal_keeps_its_words(change_cvxpy):
    rear = [{"angles_deg": [[110, 180]], "min_attenuation_db": 30}]
    spec = Spec(**steered_tables(stopband=rear, taps=None))
    with pytest.raises(UnmetSpecError, match="any number of taps") as expected:
        design(spec)
    change_cvxpy(shortened)
    with pytest.warns(FirbeamWarning), pytest.raises(UnmetSpecError) as found:
        design(spec)
    assert str(found.value) == str(expected.value)
