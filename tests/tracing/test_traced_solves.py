"""When a solve traces, what it does when it cannot, and that the user's program sees no harm."""

import math
import threading
from functools import lru_cache

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.optimize import LinearConstraint, NonlinearConstraint

import ipfilter
from ipfilter import Problem, Solver, Status
from ipfilter.interop.cyipopt import minimize_ipopt
from ipfilter.tracing import recording, tracer

pytestmark = pytest.mark.filterwarnings("error")

N = 120
TARGET = np.linspace(-2, 2, N)
ZEROS = np.zeros(N)
TRACED = {"gradient": "traced", "hessian": "traced"}


def distance(x):
    return np.sum((x - TARGET) ** 2)


def looped(x, target=TARGET):
    """Slow enough that the trace gives its values too."""
    return sum((x[k] - target[k]) ** 2 for _ in range(8) for k in range(N))


def assert_solved(result, x=TARGET, gradient="traced"):
    assert result.success and result.derivatives["gradient"] == gradient
    np.testing.assert_allclose(result.x, x, atol=1e-5)


@pytest.fixture
def traces(monkeypatch):
    """A list that grows by one with each trace."""
    made, record = [], tracer.record
    monkeypatch.setattr(tracer, "record", lambda *given: made.append(1) or record(*given))
    return made


@pytest.mark.parametrize("method", ["ipm", "sqp", "auglag"])
def test_a_large_problem_gets_all_three_derivatives(method, traces, capsys):
    problem = Problem(
        np.sum,
        np.linspace(-2, -0.5, 2000),
        constraints=lambda x: x[::2] ** 2 + x[1::2] ** 2,
        constraint_bounds=(2, 2),
    )
    result = ipfilter.solve(problem, method=method, verbose=True)
    assert_solved(result, -1)
    assert result.derivatives == TRACED | {"jacobian": "traced"} and len(traces) == 1
    assert "gradient: traced, jacobian: traced, hessian: traced" in capsys.readouterr().out
    assert problem.gradient is problem.jacobian is problem.hessian is None


@pytest.mark.parametrize(
    ("n", "options", "count"),
    [
        (99, {}, 0),
        (100, {}, 1),
        (2, {"tracing": "always"}, 1),
        (100, {"tracing": "never"}, 0),
        (2, {"tracing": "always", "method": "dfo"}, 0),
    ],
)
def test_the_option_and_the_size_decide(n, options, count, traces):
    result = ipfilter.solve(Problem(lambda x: np.sum((x - 1) ** 2), np.zeros(n)), **options)
    assert result.success and len(traces) == count


def test_given_derivatives_are_kept():
    rows = {"constraints": lambda x: x[:2] ** 3, "constraint_bounds": (None, 0)}
    problem = Problem(distance, ZEROS, gradient=lambda x: 2 * (x - TARGET))
    assert ipfilter.solve(problem).derivatives == {"gradient": "given", "hessian": "limited-memory"}
    assert ipfilter.solve(problem, tracing="always").derivatives["hessian"] == "traced"
    result = ipfilter.solve(Problem(distance, ZEROS, gradient=problem.gradient, **rows))
    assert result.derivatives == {"gradient": "given", "jacobian": "traced", "hessian": "traced"}
    result = ipfilter.solve(Problem(distance, ZEROS), hessian_approximation="limited-memory")
    assert result.derivatives == {"gradient": "traced", "hessian": "limited-memory"}


def test_new_bounds_and_a_new_start_reuse_the_trace(traces):
    problem = Problem(distance, ZEROS)
    solver = Solver(problem, tol=1e-12)
    assert_solved(solver.solve())
    problem.bounds = -1.01, 1.01
    second = solver.solve(np.ones(N))
    assert_solved(second, TARGET.clip(-1.01, 1.01))
    assert_solved(ipfilter.solve(problem, tol=1e-12), TARGET.clip(-1.01, 1.01))
    assert len(traces) == 1 and second.analyses == 0


@pytest.mark.parametrize("is_looped", [False, True])
def test_new_data_that_leave_the_value_at_the_start_alone(is_looped):
    data = TARGET.copy()
    objective = (lambda x: looped(x, data)) if is_looped else lambda x: x @ x - 2 * data @ x
    solver = Solver(Problem(objective, ZEROS))
    assert_solved(solver.solve())
    data *= -1
    assert_solved(solver.solve(), -TARGET)


@pytest.mark.parametrize("is_looped", [False, True])
def test_data_that_change_during_a_solve(is_looped):
    data = -TARGET

    def callback(iterate):
        data[:] = TARGET

    objective = (lambda x: looped(x, data)) if is_looped else lambda x: np.sum((x - data) ** 2)
    result = ipfilter.solve(Problem(objective, ZEROS), callback=callback)
    assert_solved(result)
    assert result.fun == objective(result.x)


def test_a_slow_function_is_spared_most_calls():
    calls = 0

    def objective(x):
        nonlocal calls
        calls += 1
        return looped(x) ** 2

    result = ipfilter.solve(Problem(objective, ZEROS))
    assert result.success and result.nfev == calls < 10 < result.nit


def test_a_branch_that_flips_is_traced_again(traces):
    def objective(x):
        return sum((e - 3) ** 2 if e > 1 else 4 - 4 * (e - 1) + 0.5 * (e - 1) ** 2 for e in x)

    assert_solved(ipfilter.solve(Problem(objective, ZEROS)), 3)
    assert len(traces) > 1


def test_a_branch_with_other_entries_grows_the_patterns():
    def rows(x):
        return [x[0] - 1 if x[2] < 0.5 else x[0] - 1 + (x[2] - 0.5) ** 3 * (x[1] - 2) ** 2]

    problem = Problem(
        lambda x: np.sum((x - 2) ** 2), ZEROS, constraints=rows, constraint_bounds=(0, 0)
    )
    assert_solved(ipfilter.solve(problem), np.r_[1, np.full(N - 1, 2)])


def test_max_and_where_need_no_second_trace(traces):
    def objective(x):
        gaps = x - TARGET
        return sum(max(0, e) ** 2 for e in gaps) + np.where(gaps < 0, gaps**2, 0).sum()

    assert_solved(ipfilter.solve(Problem(objective, ZEROS)))
    assert len(traces) == 1


def _by_ode(x):
    end = solve_ivp(lambda t, y: [x[0] - TARGET[0]], (0, 1), [0.0], "RK23", first_step=1).y[0, -1]
    return distance(x) + end**2


def _by_bytes(x):
    return distance(np.frombuffer(x.tobytes()))


def _by_eigenvalues(x):
    return np.linalg.eigvalsh(np.diag([distance(x), -1.0]))[1]


def _swallowing(x):
    try:
        return np.linalg.eigvalsh(np.diag([distance(x), -1.0]))[1]
    except Exception:
        return 1e10


@pytest.mark.parametrize(
    ("objective", "words", "offset"),
    [
        (_by_ode, "solve_ivp adapts", 1),
        (_by_bytes, "tobytes", 1),
        (_by_eigenvalues, "eigvalsh is not traced", 1),
        (_swallowing, "eigvalsh is not traced", 2),
    ],
)
def test_one_warning_names_the_line_and_the_remedy(objective, words, offset):
    solver = Solver(Problem(objective, TARGET + 0.1), tol=1e-6)
    with pytest.warns(UserWarning, match=f"{words}.*give the gradient") as caught:
        result = solver.solve()
        solver.solve(max_iter=0)
    line = objective.__code__.co_firstlineno + offset
    assert [(each.filename, each.lineno) for each in caught] == [(__file__, line)]
    assert_solved(result, gradient="differences")


def test_random_numbers_are_named():
    random = np.random.default_rng(0)
    problem = Problem(lambda x: distance(x) + 1e-6 * random.normal(), ZEROS)
    with pytest.warns(UserWarning, match="other values at each call.*random.normal"):
        assert ipfilter.solve(problem, max_iter=0).derivatives["gradient"] == "differences"


def test_a_number_that_escapes_unseen_at_the_start():
    def objective(x):
        hidden = np.frombuffer(x.tobytes())[0]
        return np.sum((x - 3) ** 2) + max(hidden - 1, 0) ** 2

    with pytest.warns(UserWarning, match="tobytes"):
        result = ipfilter.solve(Problem(objective, ZEROS))
    assert_solved(result, np.r_[2, np.full(N - 1, 3)], "differences")


def test_one_function_is_traced_though_the_other_is_not():
    rows = {"constraints": lambda x: np.frombuffer(x.tobytes())[:1], "constraint_bounds": (0, 0)}
    with pytest.warns(UserWarning, match="constraints cannot be traced"):
        result = ipfilter.solve(Problem(distance, ZEROS, **rows))
    assert_solved(result, np.r_[0, TARGET[1:]])
    assert result.derivatives["jacobian"] == "differences"


def test_a_trace_past_the_limit_is_refused_before_it_is_made():
    def objective(x):
        return np.sum(np.sin(x[:, None] - x)) if type(x) is not np.ndarray else 0.0

    with pytest.warns(UserWarning, match=f"more than {recording.MOST_OPERANDS:,} operands"):
        Solver(Problem(objective, np.zeros(10**5)))._prepared(ipfilter.Options(), None)


@pytest.mark.parametrize("call", [1, 2, 3])
def test_the_users_exception_reaches_the_caller_and_nothing_stays_replaced(call):
    class Spent(Exception):
        pass

    calls, error = [], Spent()
    before = (
        np.zeros,
        math.sin,
        np.ndarray.dot,
        type(np),
        sp.csr_array._matmul_dispatch,
        set(globals()),
    )

    def objective(x):
        calls.append(float(TARGET.dot(np.zeros(N))))
        if len(calls) == call:
            raise error
        return distance(x)

    with pytest.raises(Spent) as caught:
        ipfilter.solve(Problem(objective, ZEROS))
    assert caught.value is error
    after = (
        np.zeros,
        math.sin,
        np.ndarray.dot,
        type(np),
        sp.csr_array._matmul_dispatch,
        set(globals()),
    )
    assert after == before


def test_an_interrupt_during_the_trace_stops_the_solve():
    def objective(x):
        if type(x) is not np.ndarray:
            raise KeyboardInterrupt
        return distance(x)

    assert ipfilter.solve(Problem(objective, ZEROS)).status is Status.STOPPED


def test_an_undefined_start_is_reported_as_ever():
    result = ipfilter.solve(Problem(lambda x: math.log(x[0] - 5), ZEROS))
    assert result.status is Status.EVALUATION_ERROR


def test_other_threads_see_no_difference():
    seen, originals = [], (np.zeros, np.asarray, math.sin)

    def look():
        kinds = type(np.zeros(2)), type(float("1")), isinstance(1.0, float), max(1, 2)
        seen.append(((np.zeros, np.asarray, math.sin) == originals, *kinds, TARGET.dot(ZEROS)))

    def objective(x):
        thread = threading.Thread(target=look)
        thread.start()
        thread.join()
        return float(max(distance(x) + ZEROS.dot(x), -1))

    assert_solved(ipfilter.solve(Problem(objective, ZEROS)))
    assert set(seen) == {(True, np.ndarray, float, True, 2, 0)}


def test_two_threads_trace_at_once():
    barrier, results = threading.Barrier(2, timeout=20), {}

    def work(sign):
        def objective(x):
            if type(x) is not np.ndarray:
                barrier.wait()
            gaps = np.zeros(N)
            gaps[:] = x - sign * TARGET
            return float(gaps @ gaps)

        results[sign] = ipfilter.solve(Problem(objective, ZEROS))

    threads = [threading.Thread(target=work, args=(sign,)) for sign in (1, -1)]
    for step in "start", "join":
        for thread in threads:
            getattr(thread, step)()
    assert_solved(results[1])
    assert_solved(results[-1], -TARGET)
    assert "float" not in globals()


def test_what_the_function_keeps_and_prints_is_plain(capsys):
    class Model:
        def __init__(self):
            self.points, self.values, self.best = [], [], math.inf

        def cost(self, x):
            self.last = value = distance(x)
            self.points.append(x.copy())
            self.values.append(float(value))
            if value < self.best:
                self.best = value
            print(f"{value:.3f}", x[:2], len(x))
            return value

    model = Model()
    result = ipfilter.solve(Problem(model.cost, ZEROS))
    assert_solved(result)
    assert len(model.values) == result.nfev and model.best <= result.fun
    assert {type(each) for each in model.points} == {np.ndarray}
    assert all(issubclass(type(each), float) for each in (*model.values, model.last, model.best))
    assert "ipfilter" not in capsys.readouterr().out


def test_a_traced_value_that_outlives_its_trace_acts_as_its_number():
    kept = []

    def objective(x):
        kept.append((x, x[0] * 1, x > -9))  # tuples cannot be mended
        return distance(x)

    ipfilter.solve(Problem(objective, ZEROS + 1))
    x, first, mask = next(each for each in kept if type(each[0]) is not np.ndarray)
    assert type(x + 1) is np.ndarray and np.array([x, x]).dtype == float and mask.all()
    assert first == x[0] == pytest.approx(1, abs=1e-3) and math.sin(first) == np.sin(float(first))
    assert np.mean(x) == x.mean() and np.array([first]).dtype == float and first**2 > 1


def _by_last_point():
    last = {"x": None}

    def objective(x):
        if last["x"] is None or not np.array_equal(x, last["x"]):
            last.update(x=x.copy(), value=distance(x))
        return last["value"]

    return objective


def _by_key():
    memory = {}
    return lambda x: memory.setdefault(x.tobytes(), distance(x))


def _by_tuple():
    cached = lru_cache(None)(lambda point: distance(np.array(point)))
    return lambda x: cached(tuple(x))


@pytest.mark.parametrize("make", [_by_last_point, _by_key, _by_tuple])
def test_functions_that_cache(make):
    objective = make()
    for _ in range(2):
        assert_solved(ipfilter.solve(Problem(objective, ZEROS)))


def test_a_buffer_that_outlives_the_call_stays_the_users_own():
    class Rod:
        padded = None

        def fill(self, x):
            self.padded[1:-1] = x

        def energy(self, x):
            self.fill(x)
            work[:] = np.diff(self.padded)
            return work @ work

    rod, work = Rod(), np.empty(N + 1)
    rod.padded, buffers = np.r_[-2 - 4 / (N - 1), ZEROS, 2 + 4 / (N - 1)], [work]
    buffers.append(rod.padded)
    assert_solved(ipfilter.solve(Problem(rod.energy, ZEROS)))
    assert work is buffers[0] and rod.padded is buffers[1]


def test_no_evaluation_leaves_the_bounds():
    lower, upper = np.r_[1, ZEROS[1:]], np.r_[1, 1e-9, np.full(N - 2, 3.0)]

    def objective(x):
        values = np.frombuffer(x.tobytes())
        assert (lower <= values).all() and (values <= upper).all()
        return distance(x)

    for start in lower, upper:
        assert_solved(
            ipfilter.solve(Problem(objective, start, bounds=(lower, upper)), tol=1e-12),
            TARGET.clip(lower, upper),
        )


@pytest.mark.parametrize("method", ["ipm", "sqp"])
def test_singular_points_at_the_start_and_among_fixed_variables(method):
    def objective(x):
        return (
            distance(x[2:])
            + 0 * np.linalg.norm(x)
            + np.hypot(x[0], x[1])
            + 1e-9 * np.linalg.norm(x)
        )

    upper = np.r_[0, 0, np.full(N, 9)]
    problem = Problem(objective, np.zeros(N + 2), bounds=(-upper, upper))
    assert_solved(ipfilter.solve(problem, method=method), np.r_[0, 0, TARGET])


@pytest.mark.parametrize(
    "identity",
    [
        lambda x: np.maximum(0, x) + np.minimum(0, x),
        lambda x: np.maximum(x, 0) - np.maximum(-x, 0),
        lambda x: np.sign(x) * abs(x),
        lambda x: np.where(x == 0, 0, x),
    ],
)
def test_ties_are_all_broken_towards_one_side(identity):
    """Each branch taken on its own would give a slope of 0 or 2 at zero."""
    solver = Solver(Problem(lambda x: distance(identity(x)), ZEROS))
    traced = solver._prepared(solver.options, None).functions.problem
    np.testing.assert_allclose(traced.gradient(ZEROS), -2 * TARGET, atol=1e-9)


def test_an_escape_is_not_hidden_by_branches_that_flip_at_every_step():
    def objective(x):
        hidden = np.frombuffer(x.tobytes())[0]
        return 1e9 + hidden + distance(x) + 0 * int(x[1] * 1e8)

    with pytest.warns(UserWarning, match="tobytes"):
        ipfilter.solve(Problem(objective, ZEROS), max_iter=0)


def test_a_penalty_on_a_long_sum_keeps_the_hessian_exact_and_sparse():
    """With the last variable at b, each of the others is (1 - b) / n."""
    n = 1010
    problem = Problem(
        lambda x: x[:-1] @ x[:-1] + (x.sum() - 1) ** 2,
        np.zeros(n),
        constraints=lambda x: x[-1],
        constraint_bounds=(0, 0),
    )
    solver = Solver(problem)
    result = solver.solve()
    assert result.derivatives["hessian"] == "traced" and result.nit <= 2
    assert problem._trace.evaluator.hessian_pattern[0].size == n - 1
    np.testing.assert_allclose(result.x[:-1], 1 / n)
    np.testing.assert_allclose(solver.sensitivity(result).to_bounds((1, 1)).x[:-1], -1 / n)


def test_sensitivities():
    """The nearest point to p * TARGET at which sum(x) = b is p * TARGET + b / N."""
    data = {"p": 1.0}
    problem = Problem(
        lambda x: x @ x - 2 * data["p"] * TARGET @ x,
        ZEROS,
        constraints=np.sum,
        constraint_bounds=(1, 1),
    )
    solver = Solver(problem)
    sensitivity = solver.sensitivity(solver.solve())
    np.testing.assert_allclose(sensitivity.to_bounds((1, 1)).x, 1 / N)
    change = sensitivity.to_parameter(lambda p: data.update(p=p), 1.0)
    np.testing.assert_allclose(change.x, TARGET, atol=1e-7)
    assert_solved(solver.solve(), TARGET + 1 / N)


@pytest.mark.parametrize("minimize", [ipfilter.minimize, minimize_ipopt])
@pytest.mark.parametrize("has_gradient", [False, True])
def test_scipys_forms(minimize, has_gradient, traces):
    def objective(x, target):
        value = np.sum((x - target) ** 2)
        return (value, 2 * (x - target)) if has_gradient else value

    constraints = [
        *({"type": "ineq", "fun": lambda x, k: x[k] + 1, "args": (k,)} for k in range(2)),
        {"type": "eq", "fun": lambda x: [x[2] ** 3 + 1, 0.0]},
        NonlinearConstraint(lambda x: x[-1] ** 2, 0, 1),
        LinearConstraint(sp.eye_array(1, N, k=N - 2), -1, 1),
    ]
    result = minimize(objective, ZEROS - 0.5, (TARGET,), jac=has_gradient, constraints=constraints)
    assert result.success and len(traces) == 1 and result.nfev < N
    np.testing.assert_allclose(result.x, np.r_[-1, -1, -1, TARGET[3:-2], 1, 1], atol=1e-6)


def test_a_chosen_step_keeps_differences(traces):
    result = ipfilter.minimize(distance, ZEROS, options={"eps": 1e-4})
    assert result.success and not traces
