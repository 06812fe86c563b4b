"""How things are shown at a prompt and in a notebook."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest

import vi_decomp as vd


def lcp():
    return vd.LCP(np.eye(2), [-1, 1])


SHOWN = {
    "activities=": lambda: vd.load("small").regions[0],
    "easy=": lambda: vd.load("small").blocks[0],
    "variables=17": lambda: vd.load("small").subproblem(0, [0, 0]),
    "LCP(": lcp,
    "Ball(": lambda: vd.VI(lambda x: x, vd.Ball(np.zeros(2), 1.0)),
    "Product(": lambda: vd.Product(vd.Simplex(2), vd.Polyhedron([[1, 1]], [1]), vd.SecondOrderCone(3)),
    "QVI(": lambda: vd.QVI(lambda x: x, lambda z, x: jnp.sum(z - x) - 1, lower=0, size=2),
    "Traffic(": lambda: vd.load("braess"),
    "LinearDemand(": lambda: vd.LinearDemand([1.0], [[-1.0]]),
    "ErrorBound(": lambda: vd.error_bound(vd.solve(lcp())),
    "Solutions(": lambda: vd.solutions(lcp()),
    "Rate(": lambda: vd.observed_rate(0.5 ** np.arange(20)),
}


@pytest.mark.parametrize("words", SHOWN)
def test_each_says_what_it_is_in_a_few_lines(words):
    text = repr(SHOWN[words]())
    assert words in text and len(text) < 400


def test_a_name_stays_text_in_a_notebook():
    market = vd.MREEM([vd.Region("<b>", [1.0], A=[[1]], demand=vd.LinearDemand([5.0], [[-1.0]]))])
    assert "&lt;b&gt;" in market._repr_html_()
    assert "solved" in vd.solve(market)._repr_html_()


def test_a_history_is_pickled_with_the_errors_that_were_put_off():
    history = vd.solve(vd.load("small")).history
    assert [past.error for past in pickle.loads(pickle.dumps(history))] == [past.error for past in history]
