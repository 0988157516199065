"""The networks that `scenario_file` takes by name. Scores are stored under these names, so none may ever change."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from mobal_gym.cage2._networks.generator import generate_network
from mobal_gym.cage2._networks.network import OFFICIAL, Network

_OTHER_GATE = {"Enterprise0": "Enterprise1", "Enterprise1": "Enterprise0"}
_SHUFFLED = (11, 7, 4, 9, 2, 12, 0, 3, 10, 6, 1, 5, 8)
"""The official network's hosts, in an order that leaves none in its place."""


def _crossed_links() -> Network:
    sites = (site._replace(links=tuple(_OTHER_GATE.get(each, each) for each in site.links)) for site in OFFICIAL._sites)
    return replace(OFFICIAL, _sites=tuple(sites))


def _shuffled_hosts() -> Network:
    return replace(OFFICIAL, _sites=tuple(OFFICIAL._sites[host] for host in _SHUFFLED))


def _no_decoys() -> Network:
    network = generate_network(13, 1)
    return replace(network, _defences=tuple(kind for kind in network._defences if not kind.startswith("Decoy")))


BUILT_IN: dict[str, Callable[[], Network]] = {
    "crossed-links": cache(_crossed_links),
    "shuffled-hosts": cache(_shuffled_hosts),
    **{f"generated-{hosts}": cache(partial(generate_network, hosts, 1)) for hosts in (10, 20, 32)},
    "no-decoys": cache(_no_decoys),
}
