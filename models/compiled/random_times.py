"""Draw random times in compiled code.

Each stream uses SplitMix64 as a counter-based generator, and fills a buffer of variates at a time.
The n-th time of a stream depends only on the stream's seed and on n. So two variants of a plant get
common random numbers.
"""

import math

import numpy as np

from models.compiled.compiler import Record, compiled, inlined
from models.compiled.records import BATCH, as_stream

KINDS = (
    "constant", "exponential", "uniform", "triangular", "normal", "lognormal", "geometric",
    "weibull", "gamma",
)  # fmt: skip
CONSTANT, EXPONENTIAL, UNIFORM, TRIANGULAR, NORMAL, LOGNORMAL, GEOMETRIC, WEIBULL, GAMMA = range(9)

# The constants of SplitMix64, by Steele, Lea and Flood, with Stafford's mix 13
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LOG_2, _ROOT_HALF_BITS = math.log(2), int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def draw(stream_at: int) -> float:
    """Return the next time from the stream at this address."""
    stream = as_stream(stream_at)
    if not stream.left:
        _refill(stream)
    stream.left -= 1
    time: float = stream.variates[np.uint64(stream.left)]
    return time


@compiled
def random_key(stream_at: int, now: float, job: int, option: int) -> float:
    """Return a random key for this instant. The stream gives only the seed, and does not change."""
    instant = _bits(as_stream(stream_at).state, int(np.float64(now).view(np.int64)))
    return _uniform(_bits(_bits(instant, job), option))


@inlined
def _mixed(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * _MIX_1
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_2
    return bits ^ (bits >> np.uint64(31))


@inlined
def _bits(state: np.uint64, index: int) -> np.uint64:
    return _mixed(state + np.uint64(index) * _STRIDE)


@inlined
def _uniform(bits: np.uint64) -> float:
    """Return a number strictly between 0 and 1."""
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def _log(x: float) -> float:
    """Return the log of a normal float to 13 digits. Unlike `math.log`, this can be vectorized."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    fraction = np.int64(bits - (exponent << 52)).view(np.float64)  # from √½ to √2
    s = (fraction - 1) / (fraction + 1)
    q = s * s
    tail = 1 / 9 + q * (1 / 11 + q * (1 / 13 + q * (1 / 15)))
    atanh = s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * tail))))
    return float(2 * atanh + exponent * _LOG_2)


@compiled
def _refill(stream: Record) -> None:
    state, variates, kind = stream.state, stream.variates, stream.kind
    a, b, c = stream.a, stream.b, stream.c
    if kind == CONSTANT:
        for index in range(BATCH):
            variates[index] = a
    elif kind in (EXPONENTIAL, WEIBULL):
        mean = a if kind == EXPONENTIAL else 1.0
        for index in range(BATCH):
            variates[index] = -mean * _log(_uniform(_bits(state, index)))
        if kind == WEIBULL:
            for index in range(BATCH):
                variates[index] = _log(variates[index]) / a
            for index in range(BATCH):
                variates[index] = b * math.exp(variates[index])
    else:
        for index in range(BATCH):
            variates[index] = _sample(kind, a, b, c, _bits(state, index))
    stream.state, stream.left = state + np.uint64(BATCH) * _STRIDE, BATCH


@compiled
def _sample(kind: int, a: float, b: float, c: float, bits: np.uint64) -> float:
    """Return one variate. `a`, `b` and `c` are the distribution's parameters, in their order."""
    u = 1 - _uniform(bits)  # so the same bits give a long time here and in an exponential
    if kind == UNIFORM:
        return a + (b - a) * u
    if kind == TRIANGULAR:
        if u * (c - a) < b - a:
            return a + math.sqrt(u * (c - a) * (b - a))
        return c - math.sqrt((1 - u) * (c - a) * (c - b))
    if kind == GEOMETRIC:
        return 1.0 if a == 1 else 1.0 + float(np.floor(math.log(1 - u) / math.log1p(-1 / a)))
    if kind == LOGNORMAL:
        spread = math.log1p((b / a) * (b / a))
        return a * math.exp(math.sqrt(spread) * _gauss(bits) - spread / 2)
    if kind == GAMMA:
        return b * _gamma(a, bits)
    return _normal(a, b, bits)


@inlined
def _next_bits(bits: np.uint64) -> np.uint64:
    """Return more random bits for one variate, without changing the stream's later variates."""
    return _mixed(bits + _STRIDE)


@compiled
def _gauss(bits: np.uint64) -> float:
    """Return a standard normal variate by the Box-Muller method, from `bits` and the next bits."""
    radius = math.sqrt(-2 * math.log(_uniform(bits)))
    return radius * math.cos(2 * math.pi * _uniform(_next_bits(bits)))


@compiled
def _normal(mean: float, sd: float, bits: np.uint64) -> float:
    """Return a normal variate that is truncated at 0."""
    while True:
        time = mean + sd * _gauss(bits)
        if time >= 0:
            return time
        bits = _next_bits(_next_bits(bits))


@compiled
def _gamma(shape: float, bits: np.uint64) -> float:
    """Return a gamma variate with scale 1, by Marsaglia and Tsang's method."""
    boost = math.pow(_uniform(bits), 1 / shape) if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    while True:
        bits = _next_bits(bits)
        x = _gauss(bits)
        bits = _next_bits(_next_bits(bits))
        root = 1 + x / math.sqrt(9 * d)
        v = root * root * root
        if v > 0 and math.log(_uniform(bits)) < x * x / 2 + d - d * v + d * math.log(v):
            return d * v * boost
