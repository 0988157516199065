"""Train several seeds of rejax's PPO in one `jit`, and score them as one method. Needs the rejax extra.

Usage: python examples/train_rejax.py [STEPS] [SEEDS] [EPISODES]
"""

import sys
from operator import itemgetter

import jax
from rejax import PPO

import mobal_gym.gymnax
from mobal_agents import JaxAgent, Task
from mobal_bench import evaluate


class Trained(JaxAgent):
    """A rejax policy as an agent. All that it remembers is the last observation."""

    batch_size = 50

    def __init__(self, algorithm, train_state):
        super().__init__(Task(algorithm.env.model))
        self.algorithm, self.params = algorithm, train_state

    def begin(self, params, key, observation):
        return observation

    def observe(self, params, key, memory, action, observation):
        return observation

    def decide(self, params, key, memory):
        env, act = self.algorithm.env, self.algorithm.make_act(params)
        return memory, env.to_model_action(act(env.from_model_observation(memory), key))


def main(steps=500_000, seeds=3, episodes=200):
    env, params = mobal_gym.gymnax.make("mobal/Cage2-v0", attacker="b_line")
    ppo = PPO.create(
        env=env,
        env_params=params,
        total_timesteps=steps,
        eval_freq=steps,
        skip_initial_evaluation=True,
        num_epochs=4,
        num_minibatches=8,
        learning_rate=2e-3,
        gamma=0.95,
        normalize_rewards=True,
    )
    train_states, _ = jax.jit(jax.vmap(ppo.train))(jax.random.split(jax.random.key(0), seeds))
    agents = [Trained(ppo, jax.tree.map(itemgetter(seed), train_states)) for seed in range(seeds)]
    return evaluate({"mine": agents, "random": "random"}, attacker="b_line", episodes=episodes, workers=0)


if __name__ == "__main__":
    print(main(*map(int, sys.argv[1:])))
