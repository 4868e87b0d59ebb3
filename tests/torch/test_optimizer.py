"""The PyTorch optimiser. These tests are skipped without PyTorch, which `.ci/run` installs."""

import copy
import io
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

torch = pytest.importorskip("torch")

from pbb_adapters import Status  # noqa: E402
from pbb_adapters.torch import PBB  # noqa: E402

# A sound closure draws no warning.
pytestmark = pytest.mark.filterwarnings("error:.*(PBB|closure)")


def closure_of(optimizer, loss, log=None):
    def closure():
        optimizer.zero_grad()
        value = loss()
        value.backward()
        (log if log is not None else []).append(value.item())
        return value

    return closure


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def start(dtype=torch.float64):
    return torch.tensor([-1.2, 1, -1.2, 1, 0.5], dtype=dtype, requires_grad=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.complex64, torch.complex128])
def test_least_squares_in_each_type(dtype):
    torch.manual_seed(0)
    design, target = torch.randn(30, 6, dtype=dtype), torch.randn(30, 2, dtype=dtype)
    x = torch.zeros(2, 6, dtype=dtype).T.requires_grad_()  # which is not contiguous
    optimizer = PBB([x], max_iter=100, tolerance_grad=1e-4)
    first = optimizer.step(
        closure_of(optimizer, lambda: (design @ x - target).abs().square().sum())
    )
    assert optimizer.result.success and first.item() == pytest.approx(target.norm().item() ** 2)
    assert_allclose(x.detach(), torch.linalg.lstsq(design, target).solution, atol=1e-4)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("max_iter", "max_eval"), [(1, None), (20, None), (50, 7)])
def test_steps_keep_their_budgets_and_their_state(max_iter, max_eval, dtype):
    x, steps, total = start(dtype), 0, 0
    optimizer = PBB([x], max_iter=max_iter, max_eval=max_eval)
    while rosenbrock(x) > 1e-8 and steps < 150:
        optimizer.step(closure_of(optimizer, lambda: rosenbrock(x), log := []))
        res, steps, total = optimizer.result, steps + 1, total + optimizer.result.nit
        assert res.nit <= max_iter and res.nfev == len(log)
        assert len(log) <= (max_eval or max_iter * 5 // 4) or res.nit <= 1
        assert rosenbrock(x).item() == res.fun <= log[0]
        assert_allclose(x.grad, torch.autograd.grad(rosenbrock(x), x)[0])
    assert total == optimizer.state[x]["n_iter"] < 130


def test_groups_with_bounds_frozen_parameters_and_missing_gradients():
    boxed, free, frozen, unused = (torch.full((3,), 2.0, requires_grad=True) for _ in range(4))
    groups = [
        {"params": [boxed], "bounds": (torch.tensor([0.1, -5, -5]), 0.7)},
        {"params": [free, frozen.requires_grad_(False), unused]},
    ]
    optimizer, target = PBB(groups), torch.tensor([-1.0, 0.5, 3])

    def loss():
        assert boxed.double()[0] >= 0.1 and boxed.double().max() <= 0.7
        return (boxed - target).square().sum() + (free - frozen * target).square().sum()

    optimizer.step(closure_of(optimizer, loss))
    assert_allclose(boxed.detach(), [0.1, 0.5, 0.7], atol=1e-5)
    assert_allclose(free.detach(), 2 * target, atol=1e-5)
    assert frozen.tolist() == unused.tolist() == [2, 2, 2] and unused.grad is None
    frozen.requires_grad_()
    optimizer.step(closure_of(optimizer, lambda: loss() + frozen.square().sum()))
    assert frozen.abs().max() < 1e-3


def test_nan_is_stepped_around_and_never_kept():
    x = torch.tensor([1e-2, 30.0], dtype=torch.float64, requires_grad=True)
    optimizer = PBB([x], max_iter=100, maximize=True)
    optimizer.step(closure_of(optimizer, lambda: (x.log() - 50 * x).sum(), log := []))
    assert np.isnan(log).any() and optimizer.result.fun == pytest.approx(2 * np.log(0.02) - 2)
    with pytest.warns(UserWarning, match="not finite at the start"):
        optimizer.step(closure_of(optimizer, lambda: (-x).sqrt().sum()))
    assert optimizer.result.status == Status.NOT_FINITE
    assert_allclose(x.detach(), 0.02, rtol=1e-5)


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_an_exception_leaves_the_lowest_point(error):
    optimizer, log = PBB([x := start()]), []

    def loss():
        if len(log) == 9:
            raise error
        return rosenbrock(x)

    with pytest.raises(error):
        optimizer.step(closure_of(optimizer, loss, log))
    assert rosenbrock(x).item() == min(log)


def test_a_closure_may_change_between_steps():
    torch.manual_seed(0)
    net, scales = torch.nn.Linear(8, 1, bias=False).double(), torch.logspace(-2, 0, 8).double()
    optimizer = PBB(net.parameters(), max_iter=4)
    for _ in range(12):
        points = torch.randn(200, 8).double() * scales
        optimizer.step(
            closure_of(optimizer, lambda p=points: (net(p)[:, 0] - p.sum(1)).square().mean())
        )
    assert_allclose(net.weight.detach(), 1, atol=1e-2)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_state_survives_saving_and_copying(dtype):
    optimizer, file = PBB([x := start(dtype)], max_iter=10), io.BytesIO()
    optimizer.step(closure_of(optimizer, lambda: rosenbrock(x)))
    torch.save(optimizer.state_dict(), file)
    loaded, copied = PBB([x.detach().clone().requires_grad_()]), copy.deepcopy(optimizer)
    loaded.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    ends = []
    for each in (optimizer, loaded, copied):
        own = each.param_groups[0]["params"][0]
        each.step(closure_of(each, lambda own=own: rosenbrock(own)))
        ends.append(own.tolist())
    assert ends[0] == ends[1] == ends[2]


@pytest.mark.parametrize(
    "wrong",
    [
        {"line_search_fn": "armijo"},
        {"max_iter": -1},
        {"history_size": "long"},
        {"lr": -1},
        {"bounds": (1, 0)},
        {"bounds": (torch.zeros(4), None)},
        {"bounds": 3},
    ],
    ids=str,
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong)).rstrip("s")):
        PBB([start()], **wrong)


def test_steps_at_the_floor_of_single_precision_cost_one_call():
    torch.manual_seed(0)
    design, target, x = (
        torch.randn(200, 10),
        10 * torch.randn(200),
        torch.zeros(10, requires_grad=True),
    )
    optimizer, log = PBB([x], bounds=(np.float64(-9), None)), []
    closure = closure_of(optimizer, lambda: (design @ x - target).square().mean(), log)
    for _ in range(50):
        optimizer.step(closure)
    assert len(log) < 200 and optimizer.result.nfev == 1
    torch.save(optimizer.state_dict(), file := io.BytesIO())
    optimizer.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    optimizer.param_groups[0]["bounds"] = None
    optimizer.step(closure)
    assert optimizer.result.nfev > 1
    target.zero_()
    optimizer.step(closure)
    assert x.abs().max() < 1e-4


@pytest.mark.parametrize(
    ("fault", "max_iter", "words"),
    [
        ("no backward", 20, "no parameter has a gradient"),
        ("stale", 1, "compute the loss anew"),
        ("stale", 20, "compute the loss anew"),
        ("sign", 20, "does not fall"),
        ("no zero_grad", 20, "zero_grad"),
        ("dropout", 20, "different losses"),
        ("clamp", 20, "give bounds"),
    ],
)
def test_a_closure_that_cannot_work_draws_a_warning(fault, max_iter, words):
    torch.manual_seed(0)
    design, x = torch.randn(40, 5), torch.zeros(5, requires_grad=True)
    optimizer, dropout = PBB([x], max_iter=max_iter), torch.nn.Dropout(0.2 * (fault == "dropout"))

    def closure():
        if fault == "clamp":
            x.data.clamp_(-0.5, 0.5)
        if fault != "no zero_grad":
            optimizer.zero_grad()
        loss = (dropout(design) @ x - design.sum(1)).square().mean()
        if fault != "no backward":
            loss.backward()
        return -loss if fault == "sign" else loss

    once = closure()
    with pytest.warns(UserWarning) as caught:
        for _ in range(2):
            optimizer.step((lambda: once) if fault == "stale" else closure)
    assert words in str(caught[0].message) and caught[0].filename == __file__


def test_a_raised_max_iter_that_max_eval_cuts_short_draws_a_warning():
    optimizer = PBB([x := torch.zeros(50, requires_grad=True)], max_iter=4)
    closure = closure_of(optimizer, lambda: torch.arange(50.0) @ (x - 1).square())
    optimizer.param_groups[0]["max_iter"] = 30
    with pytest.warns(UserWarning, match="max_eval is still 5"):
        optimizer.step(closure)
    optimizer.param_groups[0]["max_eval"] = 12
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        optimizer.step(closure)
    assert optimizer.result.nfev == 12


def test_a_group_may_be_added_after_loading_other_defaults():
    x, large, new = (torch.zeros(n, requires_grad=True) for n in (2, 25_000, 2))
    saved = PBB([x, large], max_iter=40).state_dict()
    optimizer = PBB([x, large.requires_grad_(False)])
    optimizer.load_state_dict(saved)
    optimizer.add_param_group({"params": [new], "max_iter": 40, "max_eval": None})
    optimizer.step(closure_of(optimizer, lambda: (x - 1).square().sum() + (new - 2).square().sum()))
    assert [*x.tolist(), *new.tolist()] == pytest.approx([1, 1, 2, 2])


def test_an_overflow_at_a_trial_point_shortens_the_step_with_a_warning():
    optimizer = PBB([x := torch.zeros(1, requires_grad=True)])

    def loss():
        if x > 0.15:
            raise OverflowError
        return (x - 0.1).square().sum()

    with pytest.warns(UserWarning, match="OverflowError"):
        optimizer.step(closure_of(optimizer, loss))
    assert x.item() == pytest.approx(0.1)


def test_a_parameter_that_spoils_the_loss_is_named():
    optimizer = PBB([x := torch.tensor([1, torch.nan], requires_grad=True)])
    with pytest.raises(ValueError, match="a parameter is NaN"):
        optimizer.step(closure_of(optimizer, lambda: x.square().sum()))


@pytest.mark.parametrize("clearing", ["to none", "to zero", "not at all"])
def test_a_frozen_parameter_with_a_stale_gradient_is_untouched(clearing):
    x, frozen = start(), start()
    optimizer = PBB([frozen, x], max_iter=3)
    optimizer.step(closure_of(optimizer, lambda: rosenbrock(x + frozen)))
    before = frozen.requires_grad_(False).tolist()

    def closure():
        if clearing != "not at all":
            optimizer.zero_grad(set_to_none=clearing == "to none")
        x.grad = None
        (loss := rosenbrock(x + frozen)).backward()
        return loss

    for _ in range(2):
        assert optimizer.step(closure) > optimizer.result.fun
    assert frozen.tolist() == before


def test_bounds_hold_for_a_lazy_module_and_spare_a_mask():
    net, mask = torch.nn.LazyLinear(1), torch.tensor([-torch.inf, 0], requires_grad=True)
    optimizer = PBB([*net.parameters(), mask], bounds=(1, 2))
    optimizer.step(closure_of(optimizer, lambda: (net(torch.ones(2)) - mask.exp()).sum()))
    assert optimizer.result.x.tolist() == [1, 1, 1, -np.inf, 2] and mask.tolist() == [-np.inf, 2]


def test_the_default_history_follows_the_count_of_variables():
    large = torch.zeros(30_000)
    for given, expected in ((None, [300, 100]), (300, [300, 300])):
        optimizer = PBB([x := start(), large.requires_grad_(False)], 1, 1, history_size=given)
        first, _ = optimizer.param_groups[0]["history_size"], large.requires_grad_()
        optimizer.step(closure_of(optimizer, lambda x=x: rosenbrock(x)))
        assert [first, optimizer.param_groups[0]["history_size"]] == expected


def test_n_iter_stands_still_at_an_optimum_in_every_second_step():
    optimizer, counts = PBB([x := torch.ones(2, requires_grad=True)]), []
    for _ in range(4):
        optimizer.step(closure_of(optimizer, lambda: rosenbrock(x)))
        counts.append(optimizer.state[x]["n_iter"])
    assert counts == [0, 1, 1, 2]


def test_the_files_of_an_earlier_release_go_on_with_their_metric():
    """Commit 805ceeb wrote both, after one step with ``max_iter=10`` from `start` in float32."""
    folder = Path(__file__).parent
    unpickled = torch.load(folder / "released_optimizer.pt", weights_only=False)
    saved = torch.load(folder / "released_state_dict.pt", weights_only=True)
    x = unpickled.param_groups[0]["params"][0]
    loaded, cold = (PBB([x.detach().clone().requires_grad_()]) for _ in range(2))
    loaded.load_state_dict(saved)
    cold.load_state_dict({**saved, "pbb": {}})
    for each in (unpickled, loaded):
        state = each.state_dict()["state"][0]
        torch.testing.assert_close(state["pbb"], saved["pbb"], rtol=0, atol=0)
        assert state["n_iter"] == saved["state"][0]["n_iter"]
        assert each.param_groups[0]["max_eval"] == 12
    ends = []
    for each in (unpickled, loaded, cold):
        own = each.param_groups[0]["params"][0]
        each.step(closure_of(each, lambda own=own: rosenbrock(own)))
        ends.append(own.tolist())
    assert ends[0] == ends[1] != ends[2]
    loaded.add_param_group({"params": [start()], "max_iter": 10})
    loaded.step(closure_of(loaded, lambda: rosenbrock(loaded.param_groups[1]["params"][0])))


def test_a_state_dict_of_lbfgs_loads_and_that_of_adam_does_not():
    lbfgs, optimizer = torch.optim.LBFGS([x := start()], max_iter=4), PBB([x])
    lbfgs.step(closure_of(lbfgs, lambda: rosenbrock(x)))
    with pytest.warns(UserWarning, match="not its history"):
        optimizer.load_state_dict(lbfgs.state_dict())
    with pytest.raises(ValueError, match="another optimiser"):
        optimizer.load_state_dict(torch.optim.Adam([x]).state_dict())
    optimizer.step(closure_of(optimizer, lambda: rosenbrock(x)))
    assert optimizer.state[x]["n_iter"] == 4 + optimizer.result.nit


@pytest.mark.parametrize("max_iter", [500, 20])
def test_a_loaded_default_of_max_eval_cuts_no_step_short_in_silence(max_iter):
    x = torch.full((20,), -1.2, dtype=torch.float64, requires_grad=True)
    optimizer = PBB([x], max_iter=max_iter)
    optimizer.load_state_dict(PBB([x], max_iter=24).state_dict())
    optimizer.param_groups[0]["max_iter"] = 500
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        optimizer.step(closure_of(optimizer, lambda: rosenbrock(x)))
    is_told = any("max_eval is still 30" in str(each.message) for each in caught)
    assert (optimizer.result.success, is_told) == (max_iter == 500, max_iter == 20)


@pytest.mark.parametrize("view", [lambda w: w, lambda w: w.T, lambda w: w[1:, ::2]])
def test_parameters_that_share_their_memory_are_one(view):
    first = torch.nn.Parameter(torch.zeros(3, 3, dtype=torch.float64))
    second, target = torch.nn.Parameter(view(first.data)), torch.arange(9.0).reshape(3, 3)
    optimizer = PBB([{"params": [first]}, {"params": [second], "bounds": (None, 3)}], max_iter=50)
    optimizer.step(closure_of(optimizer, lambda: ((first - target) ** 2).sum() + (second**2).sum()))
    view(expected := target.double())[:] = (view(target) / 2).clamp(max=3)
    assert optimizer.result.success and torch.allclose(first, expected, atol=1e-6)
