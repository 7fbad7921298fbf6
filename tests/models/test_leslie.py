"""From a Leslie matrix to a model, and back."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import jaxebt
from jaxebt import Cohort, LeslieModel, Scenario, models

STEPS = 12
START = np.array([10.0, 5.0, 2.0])


def matrix_of(fecundities, survivals):
    return jnp.array([fecundities, [survivals[0], 0, 0], [0, survivals[1], survivals[2]]])


def simulated(matrix):
    scenario = Scenario(LeslieModel.from_matrix(matrix), end=STEPS, cohorts=Cohort(START, age=[0, 1, 2]))
    result = jaxebt.simulate(scenario)
    return jnp.stack([result[f"age_{index}"][-1] for index in range(3)])


def projected(matrix):
    return jnp.linalg.matrix_power(matrix, STEPS) @ START


def three(most):
    return st.lists(st.sampled_from([0.0, most]) | st.floats(0.01, most), min_size=3, max_size=3)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(three(5.0), three(1.0))
def test_a_model_projects_as_its_matrix_does(fecundities, survivals):
    matrix = matrix_of(fecundities, survivals)
    np.testing.assert_allclose(simulated(matrix), projected(matrix), rtol=1e-10)


def test_gradient_to_the_entries():
    entries = jnp.array([0.0, 1.0, 5.0]), jnp.array([0.3, 0.5, 0.2])
    found, expected = (
        jax.grad(lambda entries, method=method: method(matrix_of(*entries)).sum())(entries)
        for method in (simulated, projected)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 2, 3], [0.5, 0, 0]], "square"),
        ([[0, 1, 2], [0.5, 0.1, 0], [0, 0.5, 0]], r"entry at \[1, 1\]"),
        ([[0, -1], [0.5, 0]], ">= 0"),
        ([[0, 1], [1.5, 0]], "'survivals' is 1.5"),
    ],
)
def test_other_matrices_are_refused(matrix, message):
    with pytest.raises(jaxebt.InputError, match=message):
        Scenario(LeslieModel.from_matrix(matrix), end=1)


def test_lists_of_unequal_length_are_refused():
    with pytest.raises(jaxebt.InputError, match="one number for each"):
        LeslieModel(fecundities=[0, 1, 2], survivals=[0.5, 0.5])


def test_a_matrix_is_recovered_from_its_model():
    matrix = matrix_of([0.1, 1.0, 5.0], [0.3, 0.5, 0.2])
    np.testing.assert_allclose(jaxebt.leslie_matrix(Scenario(LeslieModel.from_matrix(matrix), end=1), 3), matrix)


def chinook_matrix(growth_constant):
    """1988 eq. 11 by quadrature, for Table 2.1 of 2004."""

    def size(age):
        return 2.5 - (2.5 - 0.16) * np.exp(-growth_constant * age)

    surviving = np.exp([-quad(lambda age: 1 + np.exp(-size(age) / 0.5), j, j + 1)[0] for j in range(4)])
    spawning = np.array([0, 0.2, 0.75, 1])
    matrix = np.diag((surviving * (1 - spawning))[:3], -1)
    matrix[0] = surviving * spawning * 700 * size(np.arange(1, 5)) ** 3
    return matrix


def test_the_matrix_of_a_size_structured_model_and_its_derivative():
    def matrix(growth_constant):
        return jaxebt.leslie_matrix(Scenario(models.ChinookSize(growth_constant=growth_constant), end=1), 4)

    value, slope = jax.jvp(matrix, (0.4,), (1.0,))
    np.testing.assert_allclose(value, chinook_matrix(0.4), rtol=1e-7)
    np.testing.assert_allclose(slope, (chinook_matrix(0.40001) - chinook_matrix(0.39999)) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "classes", "message"),
    [
        (models.ChinookResource(), 4, "'food' changes"),
        (models.CohoNursery(), 3, "population sums"),
        (models.Medfly(), 3, "spawning_times"),
        (models.Coho(), 0, "whole number"),
    ],
)
def test_models_without_a_matrix_are_refused(model, classes, message):
    with pytest.raises(jaxebt.InputError, match=message):
        jaxebt.leslie_matrix(Scenario(model, end=1), classes)
