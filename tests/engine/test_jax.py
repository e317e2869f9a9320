"""`simulate` among JAX's transformations, settings and devices."""

import json
import re
import signal
from functools import partial

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
import sweep
from helpers import python, start_python, with_devices

from vlsf_jax import curve, log_lambda, ncx2, simulate
from vlsf_jax.channels import Discrete, Rayleigh
from vlsf_jax.codes import Linear, TailBiting
from vlsf_jax.engine import devices, walk
from vlsf_jax.engine.inputs import inputs_for
from vlsf_jax.engine.layout import WalkSpec
from vlsf_jax.sampling.arguments import checked_pair
from vlsf_jax.words.codebook import Codebook
from vlsf_jax.words.codewords import Codewords
from vlsf_jax.words.nearest import NearestRival
from vlsf_jax.words.pair import PosteriorPair


@pytest.mark.slow
def test_inside_jit(double):
    rule = "threshold" if double else "distance"
    eager = simulate(4, 5000, 2**30, 1.0, 1e-3, rule=rule)
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        traced = jax.jit(partial(simulate, rule=rule), static_argnums=(1, 2))(
            jax.random.key(4), 5000, 2**30, 1.0, 1e-3
        )
    assert np.mean(traced.tau != eager.tau) <= (0 if double else 1e-3)
    assert traced.mean.dtype == (np.float64 if double else np.float32)
    assert abs(traced.mean - eager.mean) < 0.05 * eager.stderr
    assert traced.stderr == pytest.approx(eager.stderr, rel=1e-3)
    assert traced.pmf.sum() == pytest.approx(1)
    assert "channel uses" in str(traced)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_vmap_with_bad_values_among_good_ones():
    snr = jnp.array([1.0, 10.0, 1.0, -1.0, np.nan, np.inf, 1e-9, 1.0, 1.0, 1e-4])
    eps = jnp.array([1e-3, 1e-2, 1.0, 1e-3, 1e-3, 1e-3, 1e-3, 0.0, 2.0, 1e-30])
    keys = jax.random.split(jax.random.key(0), snr.size)
    result = jax.vmap(lambda k, s, e: simulate(k, 1000, 2**30, s, e))(keys, snr, eps)
    for i in range(3):
        eager = simulate(keys[i], 1000, 2**30, snr[i], eps[i])
        assert np.mean(result.tau[i] != eager.tau) <= 1e-3
        assert result.mean[i] == pytest.approx(eager.mean, abs=eager.stderr / 10)
    assert result.stopped[:3].all()
    assert not result.stopped[3:].any()
    assert np.isnan(result.mean[3:]).all()
    np.testing.assert_allclose(result.pmf.sum(axis=1), [1] * 3 + [0] * 7)


@pytest.mark.slow
@pytest.mark.parametrize(("channel", "snr"), [("gaussian", 1.0), ("bpsk", 1.0), ("bsc", 0.11)])
@pytest.mark.unoptimised
def test_vmap_over_the_message_size(channel, snr):
    run, bits = partial(simulate, 0, 300, snr=snr, eps=1e-3, channel=channel), [0, 3, 100]
    mapped = jax.vmap(lambda k: run(jnp.exp2(k)))(jnp.array([*bits, 128, -3, np.nan]))
    for i, k in enumerate(bits):
        eager = run(2**k)
        assert np.mean(mapped.tau[i] != eager.tau) < 0.01
        assert mapped.rate[i] == pytest.approx(eager.rate, rel=1e-3)
    assert np.isnan([mapped.mean[3:], mapped.rate[3:]]).all()
    assert not mapped.stopped[3:].any()


def test_a_traced_size_needs_a_rule_without_rivals_and_has_no_derivative():
    with pytest.raises(TypeError, match="M is traced, but the posterior rule needs it static"):
        jax.jit(lambda M: simulate(0, 9, M, 1.0, 0.1, rule="posterior"))(4.0)
    with pytest.raises(TypeError, match="in snr and eps"):
        jax.grad(lambda M: simulate(0, 9, M, 1.0, 0.1).rate)(4.0)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_statistics_inside_jit_with_a_cut_off():
    @jax.jit
    def statistics(seed):
        result = simulate(seed, 500, 256, 1.0, 1e-3, max_steps=40)
        return result.pmf, result.quantile([0.5, 1]), result.mean

    whole = simulate(2, 500, 256, 1.0, 1e-3)
    pmf, quantiles, mean = statistics(2)
    np.testing.assert_allclose(pmf, whole.pmf[:41], atol=1e-6)
    assert quantiles.tolist() == [whole.quantile(0.5), np.inf]
    assert np.isnan(mean)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_traced_eps_has_the_range_of_its_floats(double):
    mean = jax.jit(lambda eps: simulate(0, 50, 4, 9.0, eps, channel="bpsk").mean)(1e-60)
    assert np.isnan(mean) != double


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting", [jax.disable_jit, partial(jax.transfer_guard, "disallow")], ids=["jit", "guard"]
)
@pytest.mark.unoptimised
def test_debugging_settings_change_nothing(setting):
    key, snrs = jax.random.key(3), jnp.ones(2)

    def everything():
        mapped = jax.vmap(lambda snr: simulate(key, 99, 16, snr, 0.1, channel="bpsk").mean)(snrs)
        plain = simulate(key, 99, 16, 1.0, 0.1).mean, curve(key, 99, 4, 1.0, 0.1).mean
        return *jax.device_get(
            [mapped, log_lambda(1.0, 2.0, 3, 4, 1.0), ncx2.logsf(1, 2, 3)]
        ), *plain

    expected = everything()
    with setting():
        np.testing.assert_equal(everything(), expected)


@pytest.mark.slow
def test_settings_from_the_environment_and_a_forked_child():
    script = """
import jax, os, sys, vlsf_jax
with jax.transfer_guard("allow"), jax.disable_jit(False):
    keys = jax.random.PRNGKey(0), jax.random.key(0)
print(len({vlsf_jax.simulate(key, 300, 16, 1.0, 0.1, channel="bpsk").mean for key in keys}))
sys.stdout.flush()
if not os.fork():
    for call in (lambda: vlsf_jax.curve(0, 9, 4, 1.0, 0.1), lambda: vlsf_jax.ncx2.logsf(1, 2, 3)):
        try:
            call()
        except RuntimeError as error:
            print("spawn" in str(error), flush=True)
    os._exit(0)
os.wait()
"""
    env = {"JAX_DISABLE_JIT": "1", "JAX_TRANSFER_GUARD": "disallow", "JAX_DEFAULT_PRNG_IMPL": "rbg"}
    done = python("-c", script, env=env)
    assert done.stdout.split() == ["1", "True", "True"], done.stderr


@pytest.mark.parametrize(("before", "said"), [("jax.numpy.ones(2)", "spawn"), ("", "-1.5")])
@pytest.mark.slow
def test_a_fork_after_the_parents_own_use_of_jax(before, said):
    script = f"""
import jax, os, signal, vlsf_jax
{before}
if not os.fork():
    signal.alarm(100)
    print(round(float(vlsf_jax.ncx2.logsf(3.0, 2, 0.0)), 3))
else:
    os.wait()
"""
    done = python("-c", script)
    assert said in (done.stdout or done.stderr.splitlines()[-1])


SHARDED = """
import sys, jax, numpy as np, vlsf_jax as v
kinds = jax.sharding.AxisType.Explicit, jax.sharding.AxisType.Auto
explicit, auto = (jax.make_mesh((2,), ("x",), axis_types=(kind,)) for kind in kinds)
def check(f, values, *forms, everywhere=True):
    expected = jax.jit(jax.vmap(f))(values)
    by_hand = jax.shard_map(jax.vmap(f), in_specs=jax.P("x"), out_specs=jax.P("x"))
    on_explicit = jax.jit(jax.vmap(f)), jax.jit(by_hand), *forms
    for mesh, each in [(explicit, on_explicit), (auto, on_explicit[:everywhere])]:
        with jax.set_mesh(mesh):
            for form in each:
                found = form(jax.device_put(values, jax.P("x")))
                np.testing.assert_allclose(found, expected, rtol=2e-4)
name, point = sys.argv[1], {"key": 0, "snr": 1.0, "eps": 1e-3}
values = {"key": np.arange(4), "eps": np.float32([1e-4, 1e-3, 0.01, 0.1])}
values = values.get(name, np.float32([1, 2, 3, 4]))
def mean(x, channel="bpsk"):
    return v.simulate(batch=60, M=16, **point | {name: x}, channel=channel).mean
if name == "others":
    for f in (
        lambda x: v.log_lambda(9 * x, 17.0, 10, 16, 1.0),
        lambda x: v.log_lambda(9.0, 17 * x, 10 * x, 16 * x, x),
        lambda x: v.ncx2.logsf(2.0, x, 3 * x),
    ):
        check(f, values, f, everywhere=False)
    check(jax.grad(lambda x: v.ncx2.logpdf(x, 3.0, 1.0)), values)
else:
    np.testing.assert_allclose(jax.vmap(mean)(values), list(map(mean, values.tolist())), rtol=2e-4)
    if name == "key":
        check(mean, jax.random.split(jax.random.key(0), 4), jax.vmap(mean))
    elif name == "eps":
        check(jax.jacfwd(mean), values, everywhere=False)
    else:
        check(lambda x: mean(x, "gaussian"), values)
        check(jax.grad(mean), values, everywhere=False)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "argument", ["key", "snr", pytest.param("eps", marks=pytest.mark.smoke), "others"]
)
@pytest.mark.unoptimised
def test_each_traced_argument_under_each_transformation(argument):
    two_devices = with_devices(2)
    done = python("-c", SHARDED, argument, env=two_devices)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.smoke
@pytest.mark.unoptimised
def test_work_in_float64_stays_on_the_chosen_device():
    script = """
import jax, vlsf_jax as v
used, device_get = set(), jax.device_get
def watching(tree):
    used.update(device.id for x in jax.tree.leaves(tree) for device in x.devices())
    return device_get(tree)
jax.device_get = watching
for device in (*jax.devices()[::-1], "cpu"):
    with jax.default_device(device):
        v.codes.Linear([[1, 1]]).receive([3.0, 9.0], 0.01)
        v.bounds.fixed_length_converse(9, 1, 0.1)
    print(used.pop(), len(used))
"""
    done = python("-c", script, env=with_devices(2))
    assert done.stdout.splitlines() == ["1 0", "0 0", "0 0"], done.stderr


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_default_device_may_be_a_name(tmp_path):
    env = {
        "JAX_DEFAULT_DEVICE": "cpu",
        "VLSF_CACHE": str(tmp_path),
        "JAX_COMPILATION_CACHE_DIR": None,
    }
    done = python("-m", "vlsf_jax", "curve", "--exact", "--bits=8", "--columns=bounds", env=env)
    assert "fixed_converse" in done.stdout, done.stderr


def test_batch_must_be_static():
    with pytest.raises(TypeError, match=r"batch is traced.*static"):
        jax.jit(simulate)(0, 10, 4, 1.0, 0.1)


def test_new_values_do_not_recompile():
    before = sweep.compilations()
    jax.jit(lambda x: x + 1)(0.0)
    assert sweep.compilations() > before, "the listener sees nothing"
    simulate(0, 100, 4, 1.0, 0.1)
    log_lambda(1.0, 2.0, 3, 4, 1.0)
    before = sweep.compilations()
    simulate(1, 70_000, 2**500, 30.0, 1e-9)
    log_lambda(2.0, 3.0, 4, 2**5000, 2.0)
    assert sweep.compilations() == before


@pytest.mark.parametrize(
    ("channel", "words", "direct"),
    [
        ("gaussian", Codewords, False),
        ("gaussian", Codewords, True),
        ("gaussian", PosteriorPair, False),
        ("gaussian", partial(Codebook, size=16), False),
        ("gaussian", NearestRival, False),
        ("16qam", PosteriorPair, False),
        ("gaussian", "posterior", False),
        ("bpsk", "posterior", False),
        ("bsc", Codewords, False),
        (Rayleigh("qpsk", 36, 6, "nearest"), Codewords, False),
        (Discrete([[1, 0], [0.3, 0.7]]), Codewords, False),
    ],
)
@pytest.mark.slow
def test_lowers_for_cuda(channel, words, direct):
    channel, rule = checked_pair(channel, words if isinstance(words, str) else None)
    words = rule.words(channel, 2**30) if isinstance(words, str) else words(channel)
    layout = devices.layout_for(False, WalkSpec(words, rule, direct), 1, 10**7)
    inputs = inputs_for(0, words, channel.constants(0.9, np), [10.0], 2**30)
    state = jax.eval_shape(partial(walk.start, layout), inputs)
    exported = jax.export.export(jax.jit(partial(walk.advance, layout)), platforms=["cuda"])
    program = exported(inputs, state, np.int32(1)).mlir_module()
    code = "\n".join(line.split(" loc(")[0] for line in program.splitlines() if line[:4] != "#loc")
    assert "stablehlo.while" in code
    assert not re.search(r"f64|custom_call|callback|infeed|outfeed|\.send|\.recv", code)
    assert (layout.of_stretch if layout.stretch else layout).lanes * words.cost >= 2**19


def test_public_functions_lower_for_cuda():
    def both(key, snr):
        return simulate(key, 1000, 2**100, snr, 1e-3).mean, log_lambda(1.0, 2.0, 3, 4, snr)

    exported = jax.export.export(jax.jit(both), platforms=["cuda"])(jax.random.key(0), 1.0)
    assert "custom_call" not in exported.mlir_module()


@pytest.mark.slow
def test_several_devices_equal_one_and_no_setting_changes():
    script = """
import jax, json
before = dict(jax.config.values)
import vlsf_jax
from vlsf_jax.engine import chunks
used, walk_chunk = set(), chunks._walk_chunk
def watching(*arguments):
    chunk = walk_chunk(*arguments)
    used.update(chunk.progress.walk.n.devices())
    return chunk
chunks._walk_chunk = watching
r = vlsf_jax.simulate(9, 20_000, 256, 1.0, 1e-3, channel="bpsk")
assert before == {name: jax.config.values[name] for name in before}
print(json.dumps([len(used), r.mean, r.tau.tolist()]))
"""
    done = python("-c", script, env=with_devices(3))
    assert done.returncode == 0, done.stderr
    one = simulate(9, 20_000, 256, 1.0, 1e-3, channel="bpsk")
    assert json.loads(done.stdout) == [3, one.mean, one.tau.tolist()]


@pytest.mark.slow
def test_ctrl_c_ends_a_call_that_would_take_days():
    script = """
import threading, vlsf_jax
vlsf_jax.simulate(0, 10, 4, 1.0, 0.1)
threading.Timer(1, print, ["running"], {"flush": True}).start()
vlsf_jax.simulate(0, 1e8, 2**50, 1e-4, 1e-3)
"""
    with start_python("-c", script) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


@pytest.mark.smoke
@pytest.mark.slow
def test_walks_with_rivals_fit_into_a_shard_map():
    """Each of their loops must carry values that vary over the devices from the start."""
    mesh = jax.make_mesh((1,), ("x",), axis_types=(jax.sharding.AxisType.Auto,))
    for M in (2**30, TailBiting(8, [0o13, 0o17]), Linear.design(11)):

        def mean(snr, M=M):
            return simulate(0, 100, M, snr[0], 1e-3, rule="posterior").mean[None]

        mapped = jax.shard_map(mean, mesh=mesh, in_specs=jax.P("x"), out_specs=jax.P("x"))
        assert jax.eval_shape(mapped, jnp.ones(1)).shape == (1,)
