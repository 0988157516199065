import jax
import jax.numpy as jnp
from gymnasium import spaces

from mobal_baselines import train
from mobal_bench import Problem, evaluate
from mobal_gym import Model, Step


class Leak(Model):
    """Stolen data piles up at the rate `theta`, and costs its size on every step. A clean-up ends that, and costs 6."""

    observation_space, action_space = spaces.Box(-jnp.inf, jnp.inf, (1,)), spaces.Discrete(2)  # Wait, or clean up.

    def __init__(self, rate):
        self.theta = rate

    def reset(self, key):
        return jnp.zeros(1), jnp.zeros(1)

    def step(self, key, state, action, theta):
        leak_key, noise_key = jax.random.split(key)
        after = state * (1 - action) + theta * jax.random.exponential(leak_key, (1,))
        return Step(after, after + 2 * jax.random.normal(noise_key, (1,)), after[0] + 6 * action)

    def log_likelihood(self, observation, state, action, theta):
        return jax.scipy.stats.norm.logpdf(observation[0], state[0], 2)


def problem():
    return Problem(Leak(0.8), conjectures=[Leak(rate) for rate in (0.05, 0.1, 0.2, 0.4, 1.0)])


if __name__ == "__main__":
    for scenario in ("known", "misspecified"):
        weights = train("recurrent-ppo", problem().task(scenario), f"runs/leak-{scenario}", steps=500_000)
        agents = ["mobal-plus", "pomcp", ("recurrent-ppo", {"weights": weights})]
        print(evaluate(agents, env=problem(), scenario=scenario, episodes=10))
