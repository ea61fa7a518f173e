"""One contestant follows tubes from small boxes: `follow_tubes.py NAME PROBLEM COUNT [GENERATORS]`.

The problem has Euler's method, an equilibrium at 0, and disturbances about 0 that enter additively. Only our own
contestant imports certify, so the others may run in another environment.
"""

import json
import sys
import time
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from measure import best_time

STEPS = 100
SPREAD, RADIUS = 0.05, 0.002  # of the starts' centres and of each start, as shares of a state's bound
Race = Callable[[], Any]  # gives the final widths, one tube in each column


class Loop:
    def __init__(self, path: str, count: int) -> None:
        self.text = Path(path).read_text(encoding="utf-8")
        self.tables = tomllib.loads(self.text)
        self.bounds, self.gusts = (np.array([*self.tables[key].values()])[:, 1] for key in ("states", "disturbances"))
        self.size = len(self.bounds)
        named = [*self.tables.get("definitions", {}).items(), *self.tables["dynamics"].items()]
        self._code = [(name, compile(text, name, "eval")) for name, text in named]
        self.radius = RADIUS * self.bounds
        self.centres = (SPREAD * self.bounds * np.random.default_rng(0).uniform(-1, 1, (count, self.size))).T
        nudges = np.eye(self.size + len(self.gusts)) * 1e-20j
        slopes = np.array(self.step(nudges[: self.size], nudges[self.size :], np)).imag * 1e20
        self.matrix, self.pushes = slopes[:, : self.size], slopes[:, self.size :] * self.gusts
        values, vectors = np.linalg.eig(self.matrix + 1e-9 * np.diag(np.arange(self.size)))
        modes = np.where(values.imag < 0, vectors.imag, vectors.real)  # in these axes a box wraps least
        extents = np.abs(np.linalg.solve(modes, self.reached())).sum(1)
        self.frame = modes * (extents + extents.max() / 50)

    def step(self, x: Any, w: Any, library: Any) -> list[Any]:
        names = {name: getattr(library, name) for name in ("sin", "cos", "tan")}
        for table, values in (("states", x), ("disturbances", w)):
            names |= {name: values[index] for index, name in enumerate(self.tables[table])}
        for name, code in self._code[: -self.size]:
            names[name] = eval(code, names)
        step = self.tables["discretize"]["step"]
        return [names[name] + step * eval(code, names) for name, code in self._code[-self.size :]]

    def reached(self) -> Any:
        """The generators of the linearised loop's last set, which is exact."""
        powers = [np.linalg.matrix_power(self.matrix, k) for k in range(STEPS + 1)]
        return np.hstack([powers[-1] * self.radius, *(power @ self.pushes for power in powers[:-1])])

    def relative(self, widths: Any) -> float:
        return float(np.median((1 / self.bounds) @ widths) / ((2 / self.bounds) @ np.abs(self.reached()).sum(1)))


def ours(loop: Loop, generators: str) -> Race:
    from certify.checker.enclosing.stepper import Stepper
    from certify.checker.fast.forms import Zonotopes
    from certify.checker.fast.zonotopes import Tubes
    from certify.problem.reader import read_system

    system = read_system(loop.text)
    stepper = replace(Stepper.of(system), program=system.graph.program(system.successor), limits=0)
    tubes = Tubes(stepper, int(generators) * loop.size, loop.frame)

    def race() -> Any:
        here = Zonotopes.from_boxes(loop.centres - loop.radius[:, None], loop.centres + loop.radius[:, None])
        for _ in range(STEPS):
            here = tubes.step(here).after
        return here.high - here.low

    return race


def floats(loop: Loop) -> Race:
    def race() -> Any:
        x = loop.centres
        for _ in range(STEPS):
            x = loop.step(x, loop.gusts, np)
        return 0 * loop.centres

    return race


def immrax(loop: Loop, method: str) -> Race:
    """Compiled for the whole batch and all steps. It does not round outward.

    Its tubes of a map are boxes. For Lohner's method, we add axes that turn with the flow to its interval Jacobian.
    """
    import immrax as peer
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    inverse, gusts = np.linalg.inv(loop.frame), peer.icentpert(0 * loop.gusts, loop.gusts)

    def step(y: Any, w: Any) -> Any:
        return inverse @ jnp.concatenate(loop.step((loop.frame @ y)[:, None], w[:, None], jnp))

    def boxes(centre: Any, radius: Any) -> Any:
        end = jax.lax.fori_loop(0, STEPS, lambda _, box: peer.natif(step)(box, gusts), peer.icentpert(centre, radius))
        return np.abs(loop.frame) @ (end.upper - end.lower)

    def turned(_: int, parallelotope: Any) -> Any:
        centre, axes, radius = parallelotope
        slopes = peer.natif(jax.jacfwd(step))(peer.icentpert(centre, jnp.abs(axes) @ radius), gusts)
        moved, doubt = (slopes.upper + slopes.lower) / 2 @ axes, (slopes.upper - slopes.lower) / 2 @ jnp.abs(axes)
        new = jnp.linalg.qr(moved)[0]
        radius = (jnp.abs(new.T @ moved) + jnp.abs(new.T) @ doubt) @ radius + jnp.abs(
            new.T @ inverse @ loop.pushes
        ).sum(1)
        return step(centre, 0 * loop.gusts), new, radius

    def lohner(centre: Any, radius: Any) -> Any:
        _, axes, radius = jax.lax.fori_loop(0, STEPS, turned, (centre, jnp.eye(loop.size), radius))
        return 2 * jnp.abs(loop.frame @ axes) @ radius

    def tube(centre: Any) -> Any:
        return {"boxes": boxes, "lohner": lohner}[method](inverse @ centre, jnp.abs(inverse) @ loop.radius)

    compiled = jax.jit(jax.vmap(tube, 1, 1))
    return lambda: np.array(compiled(loop.centres))


def codac(loop: Loop) -> Race:
    """Its guaranteed ellipsoids, with one more added for the disturbances at each step."""
    import codac as peer

    point, size = peer.VectorVar(loop.size), loop.size
    step = peer.AnalyticFunction([point], loop.step(point, [0.0] * len(loop.gusts), peer))

    def ellipsoid(centre: Sequence[float], axes: Any) -> Any:
        return peer.Ellipsoid(peer.Vector(list(centre)), peer.Matrix(axes.tolist()))

    gusts = ellipsoid([0.0] * size, np.pad(loop.pushes, ((0, 0), (0, size - len(loop.gusts)))) * len(loop.gusts) ** 0.5)

    def tube(centre: Sequence[float]) -> list[float]:
        here = ellipsoid(centre, np.diag(loop.radius) * size**0.5)
        for _ in range(STEPS):
            here = peer.nonlinear_mapping(here, step) + gusts
        return [here.hull_box()[index].diam() for index in range(size)]

    return lambda: np.array([tube(centre) for centre in loop.centres.T.tolist()]).T


CONTESTANTS: dict[str, Callable[..., Race]] = {"certify": ours, "floats": floats, "immrax": immrax, "codac": codac}

if __name__ == "__main__":
    np.seterr(all="ignore")
    name, path, count, *settings = sys.argv[1:]
    loop = Loop(path, int(count))
    race = CONTESTANTS[name](loop, *settings)
    width = loop.relative(race())
    print(json.dumps({"rate": int(count) * STEPS / best_time(race, 5, time.process_time), "width": width}))
