"""Playing imports no library that it does not need. Some are optional, and each would delay the start."""

import subprocess
import sys

PROGRAM = """
import sys

def loaded(*names):
    print(*(name for name in names if name in sys.modules), end=";")

import mobal_bench._playing.jobs, mobal_gym
assert mobal_gym.gymnax.make
loaded("gymnax", "flax", "optax", "scipy.special", "scipy.sparse", "PIL", "rich")
import gymnasium, mobal_bench._evaluation
loaded("scipy.special", "scipy.sparse", "jinja2", "matplotlib", "csle_cyborg")
gymnasium.make("mobal/Cage2-v0", backend="cyborg").reset()
for name in ("ppo", "cardiff"):
    agent = mobal_bench.make_agent(name)
    agent.reset(0)
    agent.act([0] * 52)
loaded("torch")
"""


def test_workers_the_harness_cyborg_and_policies_import_only_what_they_use():
    assert subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True).stdout == ";;;"
