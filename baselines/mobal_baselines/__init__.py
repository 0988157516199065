"""The baselines: trained policies, tree searches and scripted defenders. docs/baselines.md describes them.

Each is constructed with a `mobal_agents.Task`, and takes its options as keywords. `train` trains the learners.
"""

from mobal_baselines._cage2.cardiff import Cardiff
from mobal_baselines._cage2.causal import CausalPOMCP
from mobal_baselines._cage2.decoy_react import DecoyReact
from mobal_baselines._cage2.graph_ppo import GraphPPO
from mobal_baselines._cage2.llm import LLM
from mobal_baselines._commands import with_training_flags
from mobal_baselines._policy import is_shipped
from mobal_baselines._pomcp import POMCP
from mobal_baselines._ppo import PPO
from mobal_baselines._recovery import AlertThreshold
from mobal_baselines._scripted import Random, ReactRestore, Sleep
from mobal_baselines._self_play import SelfPlayPPO
from mobal_baselines._train import check_training, train, training_options
from mobal_baselines.recurrent_ppo import RecurrentPPO
from mobal_gym.programs import own_code as _own_code

__all__ = [
    "LLM",
    "POMCP",
    "PPO",
    "AlertThreshold",
    "Cardiff",
    "CausalPOMCP",
    "DecoyReact",
    "GraphPPO",
    "Random",
    "ReactRestore",
    "RecurrentPPO",
    "SelfPlayPPO",
    "Sleep",
    "check_training",
    "is_shipped",
    "train",
    "training_options",
    "with_training_flags",
]

_own_code.register(__name__)
