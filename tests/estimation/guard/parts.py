"""Call the compiled parts of `guard` from a test, each on a record of its own."""

import functools
import inspect

import numpy as np

from rotorwatch._base.compiled.internals import _jit


def record(dtype):
    return np.zeros(1, dtype)[0]


@functools.cache
def callable_part(part):
    """Wrap a function that only compiled code can call."""
    names = ", ".join(inspect.signature(part.py_func).parameters)
    return _jit(eval(f"lambda {names}: part({names})", {"part": part}), error_model="numpy")


def call(part, *arguments):
    return callable_part(part)(*arguments)
