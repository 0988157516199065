"""CAGE-2 in words: a briefing, and a text for each observation."""

import numpy as np
from gymnasium import spaces

from mobal_gym.cage2._networks.actions import RESTORE_COST, Verb
from mobal_gym.cage2._networks.scenario_files import GivenNetwork, read_network
from mobal_gym.checks import member, whole
from mobal_gym.types import AnyArray

_ACTIVITY = (("none", "unknown"), ("scan", "exploit"))
_COMPROMISE = (("none", "user"), ("unknown", "privileged"))
_EFFECTS = {
    "Sleep": "Sleep does nothing.",
    "Monitor": "Monitor does nothing, since the network is always monitored.",
    "Analyse": "Analyse HOST looks for the attacker's files there, which show privileged access.",
    "Remove": "Remove HOST ends an unprivileged shell there that was noticed. It cannot end privileged access.",
    "Restore": "Restore HOST resets the host, which removes the attacker and all decoys there.",
}
_DECOY_EFFECT = (
    "A decoy, named as in the list of hosts and followed by HOST, starts a fake service there. An exploit that aims at "
    "it fails. It misleads the attacker only after its next scan of that host."
)
_BRIEFING = """\
You defend a computer network against an attacker. On each step you take one action, and then the attacker moves. \
Keep the total cost low.

The attacker starts on {foothold}, which you cannot take back. To take a host it scans the host, exploits it to get a \
shell, and escalates the shell to privileged access. Its goal is to stop the service on {target}.

Each step costs {outage:g} while that service is stopped, and the value of every host to which the attacker has \
privileged access. A Restore costs {restore:g}. The other actions are free.

The hosts:
{hosts}

The actions:
{actions}

Each observation gives the activity on this step (none, scan or exploit), and how far each host seems to be \
compromised (none, unknown, user or privileged). An exploit may go unnoticed, and is then reported as a scan.

{form}"""


class Wording:
    """It puts a CAGE-2 network and its observations into words, and reads an action from a reply.

    Args:
        network: As `read_network` takes it. None is the official network.
        version: The version of the words. They affect a model's score, so a version never changes. There is only 1.

    Attributes:
        briefing: It states the network, the actions and the costs. It names neither the attacker nor the length.
        form: The briefing's last sentence, which says how to answer.
    """

    form = 'End your reply with a line of the form "Action: NAME HOST", or "Action: NAME" if the action has no host.'

    def __init__(self, network: GivenNetwork = None, version: int = 1) -> None:
        from mobal_gym.cage2._networks.replies import ReplyParser  # Compiling its patterns would delay every start.

        self.network, self.version = read_network(network), whole("the wording's version", version, 1, 1)
        self._parser, self.briefing = ReplyParser(self.network), self._briefing()

    def _briefing(self) -> str:
        network, names = self.network, self.network.host_names
        kinds = {name.split()[0] for name in network.action_names}
        effects = [effect for kind, effect in _EFFECTS.items() if kind in kinds]
        effects += [_DECOY_EFFECT] * (Verb.Decoy in network.action_verbs)
        return _BRIEFING.format(
            foothold=names[network.foothold],
            target=names[network.target],
            outage=network.outage_cost,
            restore=RESTORE_COST,
            hosts="\n".join(map(self._about_host, range(network.n_hosts))),
            actions="\n".join(f"- {effect}" for effect in effects),
            form=self.form,
        )

    def _about_host(self, host: int) -> str:
        network, names = self.network, self.network.host_names
        facts = [f"{network.subnet_names[network.subnets[host]]} subnet", f"value {network.values[host]:g}"]
        if network.guarded[host]:
            facts.append("behind a firewall")
        if linked := [names[other] for other in np.flatnonzero(network.links[host]) if other != host]:
            facts.append(f"leads to {', '.join(linked)}")
        if decoys := [network.action_names[each] for each in network.decoy_actions[host] if each != network.idle]:
            facts.append(f"can run {', '.join(name.split()[0] for name in decoys)}")
        return f"- {names[host]}: {'; '.join(facts)}"

    def describe(self, observation: AnyArray) -> str:
        """Return what the bits of `mobal/Cage2-v0` say: a line for each host that shows anything, and a last line."""
        bits = member("observation", observation, spaces.MultiBinary(4 * self.network.n_hosts)).reshape(-1, 4)
        lines = [
            f"{name}: activity {_ACTIVITY[seen][exploit]}, compromise {_COMPROMISE[examined][suspected]}"
            for name, (seen, exploit, examined, suspected) in zip(self.network.host_names, bits.tolist(), strict=True)
            if seen or exploit or examined or suspected
        ]
        return "\n".join([*lines, f"{'Any other host' if lines else 'Every host'}: activity none, compromise none"])

    def parse(self, reply: str) -> int | None:
        """Return the number of the action that the reply gives as its final answer, or None if that is unclear."""
        return self._parser.action(reply)
