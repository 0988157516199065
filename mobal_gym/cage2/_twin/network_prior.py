"""A distribution over networks that JAX can draw from: generated ones of given sizes, or those of a list."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym._jit import look_up
from mobal_gym.cage2._networks import generator
from mobal_gym.cage2._networks.actions import DEFENCES, Verb
from mobal_gym.cage2._networks.layout import Layout, layout_of
from mobal_gym.cage2._networks.machines import IMAGES
from mobal_gym.cage2._networks.network import MAX_HOSTS, Network, Role
from mobal_gym.cage2._networks.scenario_files import read_network
from mobal_gym.cage2._twin.ranges import Choice, Interval, read_range
from mobal_gym.cage2.host_sets import Number, count, has, lowest, nth, only
from mobal_gym.checks import UsageError, real, whole
from mobal_gym.types import Key

TRAINING_SIZES = (8, 9, 11, 12, 14, 15, 16)
"""No network of the suite `networks` has one of these numbers of hosts, so none of those is drawn by default."""
_DECOY_SHARES = {1.0: 0.7, 0.5: 0.15, 0.0: 0.15}
_MAX_NETWORKS = 10_000
_IS_DECOY = np.array([verb == Verb.Decoy for verb, _ in DEFENCES.values()])


class NetworkPrior:
    """Draws one of some *patterns*, which are networks, and then which kinds of decoy its defender has.

    A listed network is its own pattern. A generated one has a pattern for the sizes of its subnets, and its images and
    links are drawn afresh, as `generate_network` draws them. The arguments are those of `mobal/Cage2Networks-v0`,
    and a `check` that may refuse a listed network.
    """

    def __init__(
        self,
        hosts: Any = None,
        networks: Any = None,
        decoys: Any = None,
        max_hosts: int | None = None,
        check: Callable[[Network], None] = lambda network: None,
    ) -> None:
        if hosts is not None and networks is not None:
            raise UsageError("hosts is for generated networks, and networks lists others; give only one of the two")
        self.is_generated = networks is None
        odds = _generated(hosts) if self.is_generated else _listed(networks, check)
        self.patterns = tuple(pattern for pattern, _ in odds)
        self._pattern = Choice(np.arange(len(odds), dtype=np.int32), np.array([each for _, each in odds], np.float32))
        shares = decoys if decoys is not None else _DECOY_SHARES if self.is_generated else 1.0
        self._decoys = read_range("decoys", shares, lambda share: real("decoys", share, 0, 1), np.float32)
        largest = max(pattern.n_hosts for pattern in self.patterns)
        self.max_hosts = largest if max_hosts is None else whole("max_hosts", max_hosts, largest, MAX_HOSTS)
        n_subnets = max(len(pattern.subnet_names) for pattern in self.patterns)
        layouts = (layout_of(pattern, self.max_hosts, n_subnets) for pattern in self.patterns)
        self._layouts = Layout._make(map(np.stack, zip(*layouts, strict=True)))

    def fingerprint(self) -> tuple[object, ...]:
        ranges = repr([(type(each), [part.tolist() for part in each]) for each in (self._pattern, self._decoys)])
        return self.is_generated, self.patterns, self.max_hosts, ranges

    def draw(self, key: Key) -> tuple[Number, Layout]:
        """Return the number of the pattern, and the network."""
        choices_key, decoys_key, hosts_key = jax.random.split(key, 3)
        pattern_draw, share_draw = jax.random.uniform(choices_key, (2,), jnp.float32)
        pattern = self._pattern.draw(pattern_draw)
        layout = jax.tree.map(lambda stacked: look_up(stacked, pattern), self._layouts)
        is_dropped = jax.random.uniform(decoys_key, _IS_DECOY.shape, jnp.float32) >= self._decoys.draw(share_draw)
        dropped = only(np.arange(len(DEFENCES)), _IS_DECOY & is_dropped).sum(dtype=jnp.uint32)
        layout = layout._replace(defences=layout.defences & ~dropped)
        return pattern, _with_new_hosts(hosts_key, layout) if self.is_generated else layout

    def network(self, pattern: int, layout: Layout) -> Network:
        """Return what `draw` gave as a `Network`."""
        network = self.patterns[pattern]
        lacking = {kind for place, kind in enumerate(DEFENCES) if not layout.defences >> place & 1}
        network = replace(network, _defences=tuple(kind for kind in network._defences if kind not in lacking))
        if not self.is_generated:
            return network
        sites = (
            site._replace(
                image=list(IMAGES)[image],
                links=tuple(name for host, name in enumerate(network.host_names) if links >> host & 1),
            )
            for site, image, links in zip(network._sites, layout.images, layout.links, strict=False)
        )
        return replace(network, _sites=tuple(sites))


def _size(given: Any) -> int:
    return whole("hosts", given, generator.MIN_HOSTS, MAX_HOSTS)


def _generated(hosts: Any) -> list[tuple[Network, float]]:
    sizes = read_range("hosts", TRAINING_SIZES if hosts is None else hosts, _size, np.int32)
    if isinstance(sizes, Interval):
        sizes = read_range("hosts", range(int(sizes.low), int(sizes.high) + 1), _size, np.int32)
    odds = []
    for size, chance in zip(*sizes, strict=True):
        patterns = generator.patterns(int(size))
        odds += [(pattern, chance / len(patterns)) for pattern in patterns]
    return odds


def _listed(networks: Any, check: Callable[[Network], None]) -> list[tuple[Network, float]]:
    if isinstance(networks, Mapping):
        raise UsageError("networks takes no weights; give a list, and repeat a network to have it drawn more often")
    listed = list(networks) if isinstance(networks, Iterable) and not isinstance(networks, str) else [networks]
    if not 1 <= len(listed) <= _MAX_NETWORKS:
        raise UsageError(f"networks lists {len(listed):,}; give from 1 to {_MAX_NETWORKS:,}")
    return [(_playable(place, given, check), 1 / len(listed)) for place, given in enumerate(listed)]


def _playable(place: int, given: Any, check: Callable[[Network], None]) -> Network:
    try:
        network = read_network(given)
        if network.inexact:
            raise UsageError(f"{network.inexact}, so the twin cannot play it exactly; leave it out of networks")
        check(network)
    except UsageError as error:
        raise UsageError(f"networks[{place}] is refused: {error}") from None
    return network


def _with_new_hosts(key: Key, pattern: Layout) -> Layout:
    """Draw the image of each server and each user host, and the server to which each user host links."""
    places = np.arange(pattern.n_places)
    image_draws, link_draws = jax.random.uniform(key, (2, len(places)), jnp.float32)
    is_entry, images = has(pattern.entry_hosts, places), pattern.images
    for hosts, names in ((pattern.entry_hosts, generator.DESKTOPS), (pattern.enterprise_servers, generator.SERVERS)):
        choices = np.array([list(IMAGES).index(name) for name in names], np.int32)
        images = jnp.where(has(hosts, places), look_up(choices, image_draws * len(choices)), images)
    servers = pattern.enterprise_servers & ~only(look_up(pattern.b_line_paths, lowest(pattern.entry_hosts), Role.INNER))
    gates = nth(servers, (link_draws * count(servers)).astype(jnp.uint32))
    is_gate = is_entry[:, None] & (np.arange(len(Role)) == Role.GATE)
    return pattern._replace(
        images=images,
        links=jnp.where(is_entry, only(gates), pattern.links),
        b_line_paths=jnp.where(is_gate, gates[:, None], pattern.b_line_paths),
    )
