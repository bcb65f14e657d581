"""A case without controllers, linearised from equations that are written out again here."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import rotorwatch as rw


def without_controllers(name):
    case = rw.load_case(name)
    bare = dict.fromkeys(("governor", "exciter", "stabilizer"))
    return case.model_copy(
        update={"generator": tuple(g.model_copy(update=bare) for g in case.generator)}
    )


class Linearised:
    """Two-axis machines with X'q = X'd, and loads that are impedances. The inputs scale those."""

    def __init__(self, case):
        self.case, units = case, case.generator
        first = rw.simulate(case, duration=0.02).iloc[: len(units)]
        self.column = lambda key: np.array([getattr(g, key) for g in units])
        self.rating, self.tm, self.ef = (
            self.column("mva") / case.base_mva,
            first.tm.values,
            first.ef.values,
        )
        place = {bus: k for k, bus in enumerate(case.buses)}
        self.at = [place[g.bus] for g in units]
        self.y = np.zeros((len(place), len(place)), complex)
        for line in case.branches:
            ends, series = [place[line.from_bus], place[line.to_bus]], 1 / complex(line.r, line.x)
            own, mutual = series + 0.5j * line.b, -series / line.tap
            self.y[np.ix_(ends, ends)] += [[own / line.tap**2, mutual], [mutual, own]]
        self.inner = 1 / (self.column("ra") + 1j * self.column("xd_prime"))
        self.y[self.at, self.at] += self.inner * self.rating
        self.rest = first[["delta", "omega", "eq_prime", "ed_prime"]].to_numpy().T.ravel()
        self.loaded = [place[load.bus] for load in case.loads]
        drawn = np.array([complex(load.p_mw, -load.q_mvar) for load in case.loads]) / case.base_mva
        self.loads, calm = drawn, np.zeros(len(drawn))
        for _ in range(60):
            self.loads = drawn / abs(self._solve(self.rest, calm)[0][self.loaded]) ** 2
        size = len(self.rest)
        steps = 1e-6 * np.eye(size + len(calm))
        point = np.r_[self.rest, calm]
        jacobian = np.array([self._all(point + h) - self._all(point - h) for h in steps]).T / 2e-6
        (self.a, self.b), (self.c, self.d) = (
            np.hsplit(x, [size]) for x in np.vsplit(jacobian, [size])
        )
        rates, self.outputs = np.split(self._all(point), [size])
        assert abs(rates).max() < 1e-6

    def _solve(self, states, scaling):
        delta, _, eq, ed = states.reshape(4, -1)
        emf, y = (ed + 1j * eq) * np.exp(1j * (delta - np.pi / 2)), self.y.copy()
        np.add.at(y, (self.loaded, self.loaded), self.loads * (1 + scaling))
        sources = np.zeros(len(y), complex)
        sources[self.at] = emf * self.inner * self.rating
        return np.linalg.solve(y, sources), emf

    def _all(self, point):
        """Return the states' rates, and u, phi, p and q."""
        states, m = point[: len(self.rest)], self.column
        (delta, omega, eq, ed), (buses, emf) = (
            states.reshape(4, -1),
            self._solve(states, point[len(states) :]),
        )
        v = buses[self.at]
        i = (emf - v) * self.inner
        dq, s = i * np.exp(-1j * (delta - np.pi / 2)), v * i.conj()
        return np.concatenate(
            [
                2 * np.pi * self.case.frequency * (omega - 1),
                (self.tm - (emf * i.conj()).real - m("d") * (omega - 1)) / (2 * m("h")),
                (self.ef - eq - (m("xd") - m("xd_prime")) * dq.real) / m("td0_prime"),
                (-ed + (m("xq") - m("xq_prime")) * dq.imag) / m("tq0_prime"),
                *(abs(v), np.angle(v), s.real, s.imag),
            ]
        )

    def modes(self):
        """Return each swing's frequency in Hz and its damping ratio."""
        roots = np.linalg.eigvals(self.a)
        return sorted((z.imag / (2 * np.pi), -z.real / abs(z)) for z in roots if z.imag > 1)

    def ambient(self, spans, seconds, wander, seed, rate=30, memory=1.0):
        """Yield the truth, a span at a time, while each load wanders by this share."""
        rng, names = np.random.default_rng(seed), list(self.column("name"))
        roots, vectors = np.linalg.eig(self.a)
        roots = np.where(abs(roots) < 1e-5, -1e-9, roots)  # all angles may turn together
        decay, keep = np.exp(roots / rate), np.exp(-1 / (rate * memory))
        gains = ((decay - 1) / roots)[:, None] * np.linalg.solve(vectors, self.b)
        of_loads, of_modes = np.zeros((len(self.loads), 1)), np.zeros((len(roots), 1), complex)
        for span in range(spans):
            time = span * seconds + np.arange(seconds * rate) / rate
            noise = rng.normal(0, wander * np.sqrt(1 - keep**2), (len(self.loads), len(time)))
            loads, of_loads = lfilter([1], [1, -keep], noise, zi=of_loads)
            modes = gains @ loads
            for k, factor in enumerate(decay):
                modes[k], of_modes[k] = lfilter([0.5, 0.5], [1, -factor], modes[k], zi=of_modes[k])
            values = self.outputs[:, None] + (self.c @ vectors @ modes).real + self.d @ loads
            channels = values.reshape(4, len(names), -1).transpose(0, 2, 1).reshape(4, -1)
            generator = pd.Categorical.from_codes(np.tile(range(len(names)), len(time)), names)
            keys = {"time": time.repeat(len(names)), "generator": generator}
            yield pd.DataFrame(keys | dict(zip(("u", "phi", "p", "q"), channels, strict=True)))
