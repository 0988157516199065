"""The baselines: PPO, CARDIFF, POMCP, C-POMCP and scripted defenders. Each is constructed with a `Task`."""

from mobal_baselines._cardiff import Cardiff
from mobal_baselines._pomcp import POMCP, CausalPOMCP
from mobal_baselines._ppo import PPO
from mobal_baselines._scripted import AlertThreshold, DecoyReact, Random, ReactRestore, Sleep

__all__ = ["POMCP", "PPO", "AlertThreshold", "Cardiff", "CausalPOMCP", "DecoyReact", "Random", "ReactRestore", "Sleep"]
