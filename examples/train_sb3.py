"""Train with Stable-Baselines3 on the fast vector env, then: mobal bench --agent my_ppo.zip

Usage: python examples/train_sb3.py [STEPS] [FILE]
"""

import sys

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from mobal_gym.sb3 import SB3VecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
file = sys.argv[2] if len(sys.argv) > 2 else "my_ppo.zip"

envs = VecNormalize(SB3VecEnv(gymnasium.make_vec("mobal/Cage2-v0", num_envs=100)), norm_obs=False)
model = PPO("MlpPolicy", envs, n_steps=100, batch_size=1000, n_epochs=4, learning_rate=2e-3, ent_coef=0.01, seed=0)
model.learn(steps).save(file)
print(f"saved {file}")
