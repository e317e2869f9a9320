"""Constellations and matrices as people have them."""

import math
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, io, sparse, stats

import vlsf_jax
from vlsf_jax.bounds import capacity
from vlsf_jax.channels import Channel, Constellation, Discrete
from vlsf_jax.reading.arrays import read_matrix, read_points, read_vector

Z = [[1, 0], [0.25, 0.75]]


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("[ 0.5 +1.j -1.25-1.j]", [0.5 + 1j, -1.25 - 1j]),
        ("array([ 0.5 +1.j, -1.25-1.j], dtype=complex64)", [0.5 + 1j, -1.25 - 1j]),
        ("(1+1j),(1-1j)", [1 + 1j, 1 - 1j]),
        ("[(1+1j), -1j, np.float64(0.5)]", [1 + 1j, -1j, 0.5]),
        ("[1 + 1i, 1 - 1i]", [1 + 1j, 1 - 1j]),
        ("x =\n 1.0000 + 1.0000i  -1.0000 - 0.5000i", [1 + 1j, -1 - 0.5j]),
        ("1 +1j, 1 -1j", [1 + 1j, 1 - 1j]),
        ("1;-1", [1, -1]),
        ("(1, −1,)", [1, -1]),
        ("[[-1.]\n [ 1.]]", [-1, 1]),
        ("1 1j -1 -1j", [1, 1j, -1, -1j]),
        ("1, j, -1, -i, 2*j", [1, 1j, -1, -1j, 2j]),
        ("1e-1-2e+1j,+.5", [0.1 - 20j, 0.5]),
        ("1,1;1,-1;-1,0.5", [1 + 1j, 1 - 1j, -1 + 0.5j]),
    ],
)
def test_points_as_typed(text, points):
    found = read_points(text)
    assert found == points
    assert np.iscomplexobj(found) == np.iscomplexobj(points)


PART = st.sampled_from([0, 1, -1, 0.5, -1.25, 30, 0.125, -7e-5, 2e9])


@given(st.lists(st.builds(complex, PART, PART), min_size=2, max_size=40), st.booleans())
def test_whatever_numpy_or_python_prints_is_read(values, is_real):
    array = np.array(values).real if is_real else np.array(values)
    for text in (
        str(array),
        repr(array),
        str(array.tolist()),
        str(list(array)),
        str(array[:, None]),
    ):
        np.testing.assert_allclose(read_points(text), array, rtol=1e-6, err_msg=text)


@pytest.mark.parametrize(
    "text",
    [
        "1,0;0.25,0.75;",
        "1 0\n0.25 0.75\n",
        "[[1, 0], [1/4, 3/4]]",
        "[[1.   0.  ]\n [0.25 0.75]]",
        "W = [1 0; ...\n .25 .75];  % Z channel",
        "np.array([[1, 0],\n   [0.25, 0.75],\n])",
        "((1, 0), (0.25, 0.75))",
    ],
)
def test_matrices_as_typed(text):
    assert read_matrix(text) == Z


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ("1,0\r\n0.25,0.75\r\n", "utf-8-sig"),
        ("Z channel\ny0,y1\n\n1,0\n0.25,0.75\n,\n", "utf-16"),
        ("Übergänge;\n1;0\n0,25;0,75\n", "cp1252"),
        ("1\t0\n0,25\t0,75", "utf-8"),
        ("prob of 0,prob of 1\n1,0\n0.25,0.75", "utf-8"),
        ('"1","0"\n"0,25","0,75"', "utf-8"),
        ("# from savetxt\n1.0e+00 0.0e+00\n2.5e-01 7.5e-01\n", "utf-8"),
    ],
)
def test_text_files(tmp_path, content, encoding):
    (tmp_path / "w.CSV").write_bytes(content.encode(encoding))
    assert read_matrix(str(tmp_path / "w.CSV")) == Z


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_matrix, "0,1\n0.9,0.1\n0.1,0.9\n", "header=False"),
        (read_points, "0\n(1+1j)\n(-1-1j)\n", "header=False"),
        (read_points, "I\n1\n-1\n", "heading or a number"),
        (read_points, "I,Q\n1.5,(0.5)\n(1.25),0.75\n", r"\(0.5\) is negative"),
        (read_points, "Magnitude;Phase (deg)\n1,5;45,5\n2,5;90,5\n", "taken for Q"),
        (read_points, "point,probability\n-1.5,0.25\n0.5,0.75\n", "taken for Q"),
    ],
)
def test_a_table_that_could_mean_other_numbers_is_refused(tmp_path, read, content, message):
    (tmp_path / "x.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        read(str(tmp_path / "x.csv"))


def test_binary_files_and_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points = np.array([1 + 1j, -1, 2j])
    np.save("x.npy", points)
    np.savetxt("x.txt", points)
    io.savemat("x.mat", {"x": points[:, None]})
    io.savemat("both.mat", {"x": points, "W": sparse.csc_array(Z), "p": np.uint8([1, 0])})
    Path("iq.csv").write_text("I,Q\n1,1\n-1,0\n0,2.0\n-1,-1")
    for name in ("x.npy", "x.txt", "x.mat", "both.mat:x"):
        assert read_points(name) == points.tolist()
    assert read_points("iq.csv") == [*points, -1 - 1j]
    assert (read_matrix("both.mat:W"), read_vector("both.mat:p")) == (Z, [1, 0])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--points '1 -1j'", "could be one number or two"),
        ("--points '1 +1j -1 2'", "could be one number or two"),
        ("--points '[1. 2. ... 8. 9.]'", "entries were left out"),
        ("--points '0,5;-1,5'", "decimal commas"),
        ("--points '0,-1;1,1.5'", "looks like an index"),
        ("--points '1,,2'", "empty entry"),
        ("--points '1 2 3;4 5 6'", "one row or one column"),
        ("--points '[1,2'", "brackets"),
        ("--points '1/0,1'", "divides by 0"),
        ("--points ''", "no numbers"),
        ("--points '1,-1\n#DIV/0!,2'", "'#div/0!' is not a number"),
        ("--points 1,-1 --probabilities 50%,50%", "'50%' is not a number"),
        ("--matrix '1j,0;0,1'", "1j is complex"),
        ("--matrix '1,0;1'", "row 2 has 1"),
        ("--matrix '.333,.8;.333,.1;.333,.1'", "transpose"),
        ("--matrix '.333,.333,.333;1,0,0'", "more digits"),
        ("--matrix missing.csv", "does not exist"),
        ("--matrix both.mat", "both.mat:NAME"),
        ("--matrix junk.mat", "not a MATLAB file"),
        ("--matrix junk.npy", "not an array of numbers"),
        ("--matrix objects.npy", "not an array of numbers"),
        ("--points 1,-1 --probabilities 0.5j,0.5", "complex"),
        ("--channel rayleigh", "--fading rayleigh"),
    ],
)
def test_what_cannot_be_read_gets_one_line(vlsf, line, message):
    io.savemat("both.mat", {"a": 1, "b": 2})
    np.save("objects.npy", np.array([{}, 1]))
    for name in ("junk.mat", "junk.npy"):
        Path(name).write_text("1,0\n0,1" * 40)
    err = vlsf(f"curve {line}", status=2)[1]
    assert (message in err, err.count("\n")) == (True, 1), err


def test_vectors_as_matlab_files_hold_them():
    column = Constellation([[-1.0], [1.0]], [[0.5, 0.5]])
    assert capacity(10.0, channel=column) == pytest.approx(0.99676, abs=1e-5)
    assert column == Constellation([-1, 1], [0.5, 0.5])
    assert Discrete(Z, [[0.4], [0.6]]) == Discrete(Z, [0.4, 0.6])
    curve = vlsf_jax.curve(0, 1, np.uint8([[8, 30]]), [[0.5]], np.array([[1e-3]]), channel="bec")
    assert curve.mean.ravel() == pytest.approx([36, 80])


def test_repeated_points_add_their_probabilities():
    assert capacity(10.0, channel=Constellation([-1, 0, 0, 1])) == pytest.approx(1.43028, abs=1e-5)
    twice, once = Constellation([1, 1j, -1j, 1j]), Constellation([1, 1j, -1j], [0.25, 0.5, 0.25])
    laws = (vlsf_jax.exact(16, 1.0, 0.1, channel=each).mean for each in (twice, once))
    assert next(laws) == pytest.approx(next(laws), rel=1e-9)


def test_a_vanishing_input_carries_nothing():
    channel = Discrete(np.eye(2), [1, 1e-320])
    assert 0 <= capacity(None, channel=channel) < 1e-300
    with pytest.raises(vlsf_jax.Hopeless):
        vlsf_jax.simulate(0, 10, 4, None, 0.1, channel=channel)


@pytest.mark.parametrize(("size", "corner", "energy"), [(32, 5 + 3j, 20), (128, 11 + 7j, 82)])
def test_cross_qam(size, corner, energy):
    """By Monte Carlo, from the textbook's grid and its mean energy."""
    axis = np.arange(-corner.real, corner.real + 1, 2)
    points = np.array(
        [a + 1j * b for a in axis for b in axis if min(abs(a), abs(b)) <= corner.imag]
    )
    assert (points.size, np.mean(abs(points) ** 2)) == (size, pytest.approx(energy))
    rng, points = np.random.default_rng(0), points * math.sqrt(30 / energy)
    noise = rng.normal(size=(50_000, 2)) @ [1, 1j] / math.sqrt(2)
    distances = abs((rng.choice(points, noise.size) + noise)[:, None] - points) ** 2
    densities = -np.log2(np.exp(abs(noise[:, None]) ** 2 - distances).mean(axis=1))
    found = capacity(30.0, channel=f"{size}-QAM")
    assert found == pytest.approx(densities.mean(), abs=4 * stats.sem(densities))


def test_4096_qam_is_two_pams():
    means = np.arange(-63, 64, 2) * math.sqrt(1000 / 1365)
    y = np.linspace(-70, 70, 20_001)
    density = stats.norm.pdf(y[:, None], means).mean(axis=1)
    entropy = -integrate.simpson(density * np.log2(density), x=y)
    expected = 2 * entropy - math.log2(2 * math.pi * math.e)
    assert capacity(1000.0, channel="4096qam") == pytest.approx(expected, abs=1e-6)


def users(noise, amplitude=jnp.sqrt):
    class Mine(Channel):
        inputs = (-1.0, 1.0)

        def sample(self, key, x, snr):
            return amplitude(snr) * x + noise(key)

        def log_likelihood(self, y, x, snr):
            return -((y - amplitude(snr) * x) ** 2) / 2

    return Mine()


RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (users(lambda key: np.random.randn()), "use jax.random with the key"),  # noqa: NPY002
        (users(lambda key: np.random.default_rng(1).normal()), "use jax.random"),
        (users(lambda key: jax.random.normal(jax.random.key(1))), "use jax.random"),
        (users(lambda key: RNG.normal() * jax.random.normal(key)), "use jax.random"),
        (users(lambda key: (np.random.rand() < 2) * jax.random.normal(key)), "use jax.random"),  # noqa: NPY002
        (users(jax.random.normal, np.sqrt), "use jax.numpy"),
        (users(jax.random.normal, math.sqrt), "use jax.numpy"),
        (users(lambda key: stats.norm.ppf(jax.random.uniform(key))), "use jax.numpy"),
    ],
)
def test_a_channel_that_is_not_written_in_jax(channel, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vlsf_jax.simulate(0, 10, 4, 1.0, 0.1, channel=channel)


@pytest.mark.slow
def test_a_noiseless_channel_needs_no_key():
    class Wire(Channel):
        inputs = (0, 1)

        def sample(self, key, x, snr):
            return x

        def log_likelihood(self, y, x, snr):
            return jnp.where(x == y, 0, -jnp.inf)

    assert capacity(None, channel=Wire()) == pytest.approx(1)
