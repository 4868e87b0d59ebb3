"""One table of programs written for `torch.optim.LBFGS`. Each runs with it and with PBB."""

import copy
import io
import itertools
from collections import defaultdict
from functools import partial

import pytest
from numpy.testing import assert_allclose

torch = pytest.importorskip("torch")

from pbb_adapters.torch import PBB  # noqa: E402

SCENARIOS = []


def scenario(**variants):
    """Add a program to the table, once for each value of its further argument if it has one."""

    def add(program):
        if not variants:
            SCENARIOS.append(pytest.param(program, id=program.__name__))
        for name, variant in variants.items():
            run = partial(program, variant=variant)
            SCENARIOS.append(pytest.param(run, id=f"{program.__name__}-{name}"))
        return program

    return add


class Fit:
    """A small least-squares problem with its optimiser."""

    def __init__(self, make, dtype=torch.float32, **settings):
        torch.manual_seed(0)
        self.a, self.b = torch.randn(30, 12, dtype=dtype), torch.randn(30, dtype=dtype)
        self.x, self.calls = torch.zeros(12, dtype=dtype, requires_grad=True), 0
        self.optimizer = make([self.x], **settings)

    @property
    def state(self):
        return self.optimizer.state[self.x]

    def closure(self):
        self.calls += 1
        self.optimizer.zero_grad()
        loss = (self.a @ self.x - self.b).square().mean()
        loss.backward()
        return loss

    def step(self):
        self.optimizer.step(self.closure)
        return self.x.tolist()


def minimise(optimizer, loss):
    def closure():
        optimizer.zero_grad()
        (value := loss()).backward()
        return value

    optimizer.step(closure)


# Settings and counters


@scenario()
def defaults_are_numbers(make):
    optimizer = Fit(make).optimizer
    expected = {"lr": 1, "max_iter": 20, "max_eval": 25, "tolerance_grad": 1e-7}
    for group in (optimizer.defaults, *optimizer.state_dict()["param_groups"]):
        assert expected.items() <= group.items() and group["history_size"] >= 100
    assert isinstance(optimizer, torch.optim.LBFGS) and not optimizer.state
    assert Fit(make, **{**optimizer.defaults, "max_iter": 8}).optimizer.defaults["max_eval"] == 25
    assert Fit(make, max_iter=8).optimizer.param_groups[0]["max_eval"] == 10


@scenario()
def settings_change_between_steps(make):
    fit = Fit(make, max_iter=2, max_eval=50)
    scheduler = torch.optim.lr_scheduler.StepLR(fit.optimizer, 1, 0.5)
    fit.step()
    scheduler.step()
    fit.optimizer.param_groups[0].update(max_iter=3, history_size=7)
    fit.step()
    group = fit.optimizer.param_groups[0]
    assert (fit.state["n_iter"], group["lr"], group["history_size"]) == (5, 0.5, 7)


@scenario()
def the_closure_reads_the_counters(make):
    fit, seen = Fit(make, max_iter=4, max_eval=50), []

    def closure():
        state = fit.optimizer.state[fit.optimizer._params[0]]
        seen.append(state["n_iter"])
        assert state["func_evals"] <= fit.calls
        return fit.closure()

    fit.optimizer.step(closure)
    fit.optimizer.step(closure)
    assert seen == sorted(seen) and set(seen) == set(range(9))
    assert fit.state["func_evals"] == fit.calls and fit.state["n_iter"] == 8


@scenario()
def the_last_iteration_is_described(make):
    fit = Fit(make, max_iter=1, max_eval=25)
    fit.step()
    x, loss, gradient = fit.x.detach().clone(), fit.closure().item(), fit.x.grad.clone()
    fit.step()
    assert fit.state["prev_loss"] == loss and torch.equal(fit.state["prev_flat_grad"], gradient)
    assert_allclose(x + fit.state["t"] * fit.state["d"], fit.x.detach(), atol=1e-6)


@scenario(optimal={"tolerance_grad": 1e3}, no_iterations={"max_iter": 0})
def a_step_with_nothing_to_do_counts_one_call(make, variant):
    fit = Fit(make, **variant)
    assert not any(fit.step())
    assert (fit.state["n_iter"], fit.state["func_evals"]) == (0, 1)


@scenario(single=torch.float32, double=torch.float64)
def loops_on_n_iter_end(make, variant):
    fit, counts = Fit(make, variant, max_iter=1000, tolerance_grad=1e-12), [0]
    for _ in range(12):
        fit.step()
        counts.append(fit.optimizer.state_dict()["state"][0]["n_iter"])
    rises = [after - before for before, after in itertools.pairwise(counts)]
    assert 1 in rises[-2:]  # for which DeepXDE waits


# State


def delete_the_entry(optimizer):
    del optimizer.state[optimizer.param_groups[0]["params"][0]]


@scenario(
    clear=lambda optimizer: optimizer.state.clear(),
    replace=lambda optimizer: setattr(optimizer, "state", defaultdict(dict)),
    delete=delete_the_entry,
    n_iter=lambda optimizer: next(iter(optimizer.state.values())).update(n_iter=0),
    load=lambda optimizer: optimizer.load_state_dict({**optimizer.state_dict(), "state": {}}),
)
def a_reset_repeats_the_run(make, variant):
    fit = Fit(make, max_iter=5)
    first = fit.step()
    fit.x.data.zero_()
    variant(fit.optimizer)
    assert fit.step() == first


def through_a_file(optimizer):
    torch.save(optimizer.state_dict(), file := io.BytesIO())
    loaded = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    assert sorted(loaded) == ["param_groups", "state"]
    return lambda: optimizer.load_state_dict(loaded)


def as_a_copy_of_the_state(optimizer):
    key, state = next(iter(optimizer.state.items()))
    return partial(optimizer.state.__setitem__, key, copy.deepcopy(state))


def through_hooks(optimizer):
    optimizer.register_state_dict_post_hook(lambda _, whole: {"all": copy.deepcopy(whole)})
    optimizer.register_load_state_dict_pre_hook(lambda _, wrapped: wrapped["all"])
    return partial(optimizer.load_state_dict, optimizer.state_dict())


@scenario(file=through_a_file, copy=as_a_copy_of_the_state, hooks=through_hooks)
def a_rollback_repeats_the_step(make, variant):
    fit = Fit(make, max_iter=3)
    middle, restore = fit.step(), variant(fit.optimizer)
    end, count = fit.step(), fit.state["n_iter"]
    fit.x.data.copy_(torch.tensor(middle))
    restore()
    assert (fit.step(), fit.state["n_iter"]) == (end, count)


@scenario()
def hooks_run_once_and_see_the_whole_state(make):
    fit, seen = Fit(make), []
    fit.optimizer.register_step_pre_hook(lambda *_: seen.append(set(fit.state)))
    fit.optimizer.register_step_post_hook(lambda *_: seen.append(set(fit.state)))
    fit.optimizer.register_load_state_dict_post_hook(lambda _: seen.append(set(fit.state)))
    fit.step()
    names = set(fit.state)
    fit.optimizer.load_state_dict(fit.optimizer.state_dict())
    assert seen == [set(), names, names]


# Parameters and gradients


def assign(p, gradient):
    p.grad = gradient


@scenario(
    assigned=assign,
    in_place=lambda p, gradient: p.grad.copy_(gradient),
    through_numpy=lambda p, gradient: p.grad.numpy().__setitem__(..., gradient.numpy()),
)
def gradients_are_set_by_hand(make, variant):
    p, weights = torch.ones(3), torch.tensor([1.0, 3, 9])
    p.grad, optimizer = torch.zeros(3), make([p], max_iter=3)

    def closure():
        variant(p, 2 * weights * (p - 3))
        return float(weights @ (p - 3).square())

    for _ in range(8):
        optimizer.step(closure)
    assert_allclose(p, 3, atol=1e-3)


@scenario()
def a_gradient_by_hand_is_zero_at_first_or_the_same_as_before(make):
    p, q = torch.tensor(0.0), torch.tensor(0.0)
    p.grad, q.grad = torch.tensor(-2.0), torch.tensor(0.0)

    def closure():
        p.grad.copy_(2 * (p - 1) + 2 * (p - q))
        q.grad.copy_(2 * (q - p))
        return (p - 1) ** 2 + (p - q) ** 2

    make([p, q]).step(closure)
    assert_allclose([p, q], 1, atol=1e-3)


@scenario()
def gradients_are_views_of_one_buffer(make):
    whole, buffer, target = torch.zeros(4), torch.zeros(4), torch.arange(4.0)
    p, q = whole[:1], whole[1:]
    p.grad, q.grad = buffer[:1], buffer[1:]
    optimizer = make([p, q], max_iter=2, max_eval=2)

    def closure():
        buffer.copy_(torch.sinh(whole - target))
        return torch.cosh(whole - target).sum()

    for _ in range(30):
        optimizer.step(closure)
    assert_allclose(whole, target, atol=1e-2)
    assert p.grad.data_ptr() == buffer.data_ptr()


@scenario()
def a_gradient_is_one_number_expanded(make):
    p = torch.zeros(3, requires_grad=True)
    optimizer = make([p], max_eval=3)

    def closure():
        p.grad = torch.sinh(p.detach().sum() - 6).expand(3)
        return torch.cosh(p.detach().sum() - 6)

    for _ in range(30):
        optimizer.step(closure)
    assert_allclose(p.detach(), 2, atol=1e-2)


@scenario()
def gradients_that_the_program_keeps_are_not_overwritten(make):
    fit, kept = Fit(make, tolerance_grad=0), []

    def closure():
        loss = fit.closure()
        kept.append((fit.x.grad, fit.x.grad.clone()))
        return loss

    for _ in range(4):
        fit.optimizer.step(closure)
    assert all(torch.equal(*pair) for pair in kept)


@scenario()
def gradients_are_sparse(make):
    table = torch.nn.Embedding.from_pretrained(torch.zeros(4, 2), freeze=False, sparse=True)
    minimise(make(table.parameters()), lambda: (table(torch.tensor([1])) - 2).square().sum())
    assert_allclose(table.weight.detach()[:, 0], [0, 2, 0, 0], atol=1e-4)


@scenario()
def a_module_is_lazy(make):
    torch.manual_seed(0)
    net, x = torch.nn.LazyLinear(1), torch.randn(20, 3)
    minimise(make(net.parameters()), lambda: (net(x)[:, 0] - x.sum(1)).square().mean())
    assert_allclose(net.weight.detach(), 1, atol=1e-3)


@scenario(minus_infinity=-torch.inf, lowest=torch.finfo(torch.float32).min)
def an_entry_is_masked(make, variant):
    logits, target = torch.tensor([0, variant, 1], requires_grad=True), torch.tensor([0.7, 0, 0.3])
    optimizer = make([logits], max_iter=3)
    for _ in range(6):
        minimise(optimizer, lambda: (logits.softmax(0) - target).square().sum())
    assert logits[1] == variant
    assert_allclose(logits.detach().softmax(0), target, atol=1e-3)


# The closure


@scenario()
def step_returns_the_first_loss_also_without_grad_mode(make):
    fit, losses = Fit(make), []
    with torch.no_grad():
        first = fit.optimizer.step(closure=lambda: losses.append(fit.closure()) or losses[-1])
    assert first is losses[0] and losses[-1] < first


@scenario()
def the_closure_clamps_an_image(make):
    """As in PyTorch's tutorial on style transfer. While the loss falls, there is no warning."""
    torch.manual_seed(0)
    image, filters = torch.rand(1, 3, 8, 8, requires_grad=True), torch.randn(4, 3, 3, 3)
    target = torch.conv2d(torch.rand(1, 3, 8, 8), filters)

    def loss():
        image.data.clamp_(0, 1)
        return (torch.conv2d(image, filters) - target).square().mean()

    optimizer, first = make([image]), loss().item()
    for _ in range(3):
        minimise(optimizer, loss)
    assert loss() < first / 100


class Halt(KeyboardInterrupt):
    pass


@scenario(
    **{
        f"{error.__name__}_at_{call}": (error(), call)
        for call in (1, 4)
        for error in (RuntimeError, StopIteration, MemoryError, Halt, SystemExit)
    },
    overflow=(OverflowError(), 1),
    floating_point=(FloatingPointError(), 1),
)
def an_exception_comes_through(make, variant):
    fit, (error, call) = Fit(make), variant

    def closure():
        if fit.calls + 1 == call:
            raise error
        return fit.closure()

    with pytest.raises(type(error)) as caught:
        fit.optimizer.step(closure)
    assert caught.value is error and error.__context__ is None
    assert (fit.state["n_iter"] > 0) == (call > 1)


@pytest.mark.filterwarnings("error:.*(PBB|closure)")
@pytest.mark.parametrize("kind", [torch.optim.LBFGS, PBB], ids=["LBFGS", "PBB"])
@pytest.mark.parametrize("program", SCENARIOS)
def test_scenario(program, kind):
    program(lambda params, **given: kind(params, **{**given, "line_search_fn": "strong_wolfe"}))
