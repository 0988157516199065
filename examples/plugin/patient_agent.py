"""After `pip install ./examples/plugin`: mobal bench --agent patient --option patience=2"""

from mobal_gym.cage2 import HOST_NAMES, action_number

SERVERS = ("Op_Server0", "Enterprise2", "Enterprise1", "Enterprise0")


class Patient:
    """Restores a server once it has looked compromised for `patience` steps."""

    def __init__(self, task, patience=1):
        self.patience = patience

    def reset(self, seed):
        self.waited = dict.fromkeys(SERVERS, 0)

    def act(self, observation):
        compromised = dict(zip(HOST_NAMES, observation[3::4], strict=True))
        self.waited = {host: steps + 1 if compromised[host] else 0 for host, steps in self.waited.items()}
        overdue = [host for host, steps in self.waited.items() if steps >= self.patience]
        return action_number(f"Restore {overdue[0]}" if overdue else "Sleep")
