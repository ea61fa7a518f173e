"""Wraps Gymnasium's pendulum in a proved safety filter, so that even a random policy keeps it upright.

It needs gymnasium: `python examples/filter_gymnasium.py`.
"""

import gymnasium
import numpy as np

import certify

LEAN = 0.3  # radians from upright. The motor can hold 0.41

# The environment's own equations. It observes and acts in single precision, which the noise and `slip` pay for.
PENDULUM = f"""
[states]
angle = [-{LEAN}, {LEAN}]
rate = [-1, 1]

[inputs]
torque = [-2, 2]

[disturbances]
slip = [-1e-5, 1e-5]

[noise]
angle = [-1e-6, 1e-6]
rate = [-1e-6, 1e-6]

[definitions]
new_rate = "rate + 0.05*(15*sin(angle) + 3*(torque + slip))"

[dynamics]
angle = "angle + 0.05*new_rate"
rate = "new_rate"
"""


class Filtered(gymnasium.Wrapper):
    """Passes each action that the certificate proves safe, and corrects the others. `measure` gives the state."""

    def __init__(self, env, certificate, measure):
        super().__init__(env)
        self.certificate, self.measure = certificate, measure

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        self.state = self.measure(observation)
        self.set_points = self.certificate.start(self.state)
        if self.set_points is None:
            raise RuntimeError(f"the episode starts at {self.state}, which is not proved safe")
        return observation, info

    def step(self, action):
        applied, self.set_points, passed = self.certificate.filter(self.state, self.set_points, action)
        observation, reward, terminated, truncated, info = self.env.step(applied)
        self.state = self.measure(observation)
        return observation, reward, terminated, truncated, info | {"applied": applied, "passed": passed}


def measure(observation):
    cosine, sine, rate = map(float, observation)
    return np.arctan2(sine, cosine), rate


def episode(env):
    """The largest angle under a random policy, and the share of its actions that were applied unchanged."""
    env.reset(seed=0, options={"x_init": 0.1, "y_init": 0.1})
    env.action_space.seed(0)
    angles, passed, over = [], [], False
    while not over:
        observation, _, terminated, truncated, info = env.step(env.action_space.sample())
        angles.append(abs(measure(observation)[0]))
        passed.append(info.get("passed", True))
        over = terminated or truncated
    return max(angles), np.mean(passed)


def main():
    certificate = certify.run(certify.Problem(PENDULUM), saturate=True, tube=True)
    alone, _ = episode(gymnasium.make("Pendulum-v1"))
    filtered, passed = episode(Filtered(gymnasium.make("Pendulum-v1"), certificate, measure))
    print(f"Largest angle: {alone:.2f} alone, and {filtered:.4f} with the filter, which passed {passed:.0%}.")
    return int(filtered > LEAN)


if __name__ == "__main__":
    raise SystemExit(main())
