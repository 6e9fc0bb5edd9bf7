import numpy as np
import pytest
import scipy.sparse as sp

from ivqnlp.solvers.ipopt.linear.frontal.solver import BandedSolver


def solver_for(matrix):
    lower = sp.tril(sp.coo_array(matrix))
    return BandedSolver(matrix.shape[0], lower.row, lower.col), lower.data.astype(float)


def backward_error(solver, matrix, rng):
    rhs = rng.normal(size=matrix.shape[0])
    x = rhs.copy()
    solver.solve(x)
    return np.abs(matrix @ x - rhs).max() / (abs(matrix).sum(axis=1).max() * np.abs(x).max())


def random_symmetric(rng, kind):
    size = int(rng.integers(1, 60))
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    matrix = rng.normal(size=(size, size))
    if kind == "sparse":
        matrix *= (rng.random((size, size)) < 0.08) | (distance == 0)
    elif kind != "dense":
        matrix *= distance <= rng.integers(1, 6)
    if kind == "arrow":
        matrix[-2:] = rng.normal(size=size)
    elif kind == "zero diagonal":
        matrix *= distance > 0
    elif kind == "tiny diagonal":
        matrix *= np.where(distance > 0, 1.0, 1e-13)
    matrix = np.tril(matrix) + np.tril(matrix, -1).T
    shuffle = rng.permutation(size)
    return matrix[np.ix_(shuffle, shuffle)]


def chain_jacobian(rng, steps, block=0, meter=0, linked=True):
    """Four variables and three rows a step, then a variable a block, then the peak and its rows."""
    rows = []
    for step in range(steps):
        charge, current, power, bought = range(4 * step, 4 * step + 4)
        before = [charge - 4] if step and linked else []
        traded = [4 * steps + step // block] if block else []
        rows += [[*before, charge, current], [*before, charge, current, power], [power, bought, *traded]]
    peak = max(map(max, rows)) + 1
    if meter:
        rows += [[peak, *range(4 * s + 3, 4 * min(s + meter, steps), 4)] for s in range(0, steps, meter)]
    row = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    return sp.csr_array(
        (rng.uniform(0.5, 2.0, len(row)) * rng.choice([-1, 1], len(row)), (row, np.concatenate(rows)))
    )


def saddle(hessian, jacobian, damping=0.0):
    corner = -damping * sp.eye_array(jacobian.shape[0])
    return sp.block_array([[sp.diags_array(hessian), jacobian.T], [jacobian, corner]], format="csr")


@pytest.mark.parametrize("kind", ["band", "sparse", "dense", "arrow", "zero diagonal", "tiny diagonal"])
@pytest.mark.parametrize(("threshold", "error"), [(0.1, 1e-13), (1e-6, 1e-9)])
def test_inertia_and_residual_of_random_matrices(kind, threshold, error):
    rng = np.random.default_rng(1)
    checked = 0
    for _ in range(80):
        matrix = random_symmetric(rng, kind)
        eigenvalues = np.linalg.eigvalsh(matrix)
        if np.abs(eigenvalues).min() > 1e-7:
            solver, values = solver_for(matrix)
            assert solver.factorise(values, threshold) == (eigenvalues < 0).sum()
            assert backward_error(solver, matrix, rng) < error
            checked += 1
    assert checked > 50


@pytest.mark.parametrize("shape", [{}, {"block": 4}, {"meter": 3}, {"block": 5, "meter": 10}])
def test_inertia_of_indefinite_saddle_point_systems(shape):
    rng = np.random.default_rng(2)
    for _ in range(10):
        jacobian = chain_jacobian(rng, 20, **shape)
        matrix = saddle(rng.normal(size=jacobian.shape[1]), jacobian)
        solver, values = solver_for(matrix)
        assert solver.factorise(values, 0.01) == (np.linalg.eigvalsh(matrix.toarray()) < 0).sum()
        assert backward_error(solver, matrix, rng) < 1e-12


def test_barrier_terms_of_every_size():
    rng = np.random.default_rng(3)
    for _ in range(20):
        jacobian = chain_jacobian(rng, 200, meter=4)
        matrix = saddle(10.0 ** rng.uniform(-9, 9, jacobian.shape[1]), jacobian, 1e-9)
        solver, values = solver_for(matrix)
        assert solver.factorise(values, 1e-6) == jacobian.shape[0]  # as for any quasi-definite matrix
        assert backward_error(solver, matrix, rng) < 1e-12


@pytest.mark.parametrize(
    "matrix",
    [
        [[0.0]],
        [[1.0, 0.0], [0.0, 0.0]],
        [[0.1, 0.3], [0.3, 0.9]],
        [[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]],
        [[np.nan, 1.0], [1.0, 1.0]],
    ],
)
def test_small_singular_matrices(matrix):
    solver, values = solver_for(np.array(matrix))
    assert solver.factorise(values, 0.01) is None


def test_dependent_rows_are_singular_until_damped():
    rng = np.random.default_rng(4)
    for _ in range(30):
        jacobian = chain_jacobian(rng, 30)
        jacobian = sp.vstack([jacobian, 0.7 * jacobian[[rng.integers(90)]]])
        hessian = rng.uniform(0.5, 2.0, jacobian.shape[1])
        damped = saddle(hessian, jacobian, 1e-8)
        solver, values = solver_for(damped)
        assert solver.factorise(np.where(values == -1e-8, 0.0, values), 0.01) is None
        assert solver.factorise(values, 0.01) == jacobian.shape[0]
        assert backward_error(solver, damped, rng) < 1e-12


def test_many_weak_pivots_on_one_hub_do_not_widen_the_front():
    size = 5000
    matrix = sp.lil_array((size, size))
    matrix.setdiag(-1e-10)
    matrix[-1, :] = matrix[:, -1] = 1.0
    solver, values = solver_for(matrix)
    assert solver.ordering.width == 2
    assert solver.factorise(values, 0.01) == size - 1
    assert backward_error(solver, matrix.tocsr(), np.random.default_rng(5)) < 1e-12
    assert solver.factorise(np.where(values < 0.0, 0.0, values), 0.01) is None


def test_repeated_entries_are_summed_from_either_triangle():
    solver = BandedSolver(2, np.array([0, 0, 1, 0, 1]), np.array([0, 0, 0, 1, 1]))
    assert solver.factorise(np.array([1.0, 1.0, 1.0, 2.0, 1.0]), 0.01) == 1
    x = np.array([8.0, 5.0])
    solver.solve(x)
    np.testing.assert_allclose(x, [1.0, 2.0])


def test_the_factors_get_more_room_when_they_need_it():
    rng = np.random.default_rng(6)
    jacobian = chain_jacobian(rng, 30)
    matrix = saddle(np.ones(jacobian.shape[1]), jacobian)
    solver, values = solver_for(matrix)
    solver._allocate(3)
    assert solver.factorise(values, 0.01) == jacobian.shape[0]
    assert backward_error(solver, matrix, rng) < 1e-13


@pytest.mark.parametrize("linked", [True, False])
@pytest.mark.parametrize("block", [0, 2, 4, 15, 60, 10**6])
@pytest.mark.parametrize("meter", [0, 1, 4, 15, 900])
def test_the_front_stays_small_with_blocks_and_a_peak(block, meter, linked):
    jacobian = chain_jacobian(np.random.default_rng(7), 2000, block, meter, linked)
    matrix = saddle(np.ones(jacobian.shape[1]), jacobian)
    ordering = solver_for(matrix)[0].ordering
    assert sorted(ordering.order) == list(range(matrix.shape[0]))
    assert ordering.width <= 40
    assert ordering.fill <= 20 * matrix.shape[0]
