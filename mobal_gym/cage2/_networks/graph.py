"""What a defender knows of a network and of its episode, as one row of bits for each host."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from gymnasium import spaces

from mobal_gym.cage2._networks.actions import DEFENCES, Verb
from mobal_gym.cage2._networks.layout import HOST_VALUES, Layout, layout_of
from mobal_gym.cage2._networks.machines import IMAGES, MAX_DECOYS
from mobal_gym.cage2._networks.network import MAX_HOSTS, Network
from mobal_gym.cage2._networks.scenario_files import GivenNetwork, read_network
from mobal_gym.checks import UsageError, member, one_of, spelled, whole
from mobal_gym.types import AnyArray

_PLAIN_VERBS = (Verb.Analyse, Verb.Remove, Verb.Restore)
_DECOYS = tuple(f"Decoy {place}" for place in range(MAX_DECOYS))
_VERBS = ("Sleep", *(verb.name for verb in _PLAIN_VERBS), *_DECOYS)
_RESTORE, _FIRST_DECOY = _VERBS.index("Restore"), _VERBS.index(_DECOYS[0])
_CHANGING = (
    *("activity", "exploit", "examined", "suspected", "ever scanned"),
    *(f"runs {decoy}" for decoy in _DECOYS),
    *(f"last action {verb}" for verb in _VERBS[1:]),
)
_FIXED = (
    *("host", "foothold", "target", "entry host", "enterprise server", "entry server", "links to target", "guarded"),
    *(f"value {value:g}" for value in HOST_VALUES),
    *(f"can run {decoy}" for decoy in _DECOYS),
    *(f"image {image}" for image in IMAGES),
)
_FEATURES = (*_CHANGING, *_FIXED)
_N_CHANGING, _FIRST_LINK = len(_VERBS) + len(_CHANGING), len(_VERBS) + len(_FEATURES)
_SEEN, _SCANNED, _RUNS, _LAST_ACTION = (
    len(_VERBS) + _FEATURES.index(name) for name in ("activity", "ever scanned", "runs Decoy 0", "last action Analyse")
)
_BITS = 1 << np.arange(_N_CHANGING, dtype=np.uint32)
_ALL_DECOYS = 2**MAX_DECOYS - 1
_KEPT = (2**_FIRST_DECOY - 1) | 1 << _SCANNED
"""No step clears these columns: the mask of the verbs that start no decoy, and `ever scanned`."""


def _decoy_kinds() -> np.ndarray:
    """Return, as [image, decoy], the bit of `Layout.defences` that each of an image's own decoys needs."""
    bits = np.zeros((len(IMAGES), MAX_DECOYS), np.uint32)
    for row, machine in zip(bits, IMAGES.values(), strict=True):
        row[: len(machine.decoys)] = [1 << list(DEFENCES).index(f"Decoy{kind.name}") for kind in machine.decoys]
    return bits


_DECOY_KINDS = _decoy_kinds()
_PLAIN_KINDS = np.array([1 << list(DEFENCES).index(verb.name) for verb in _PLAIN_VERBS], np.uint32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Graph:
    """The graph view: what a network's file, the observations and a defender's own actions tell it, host by host.

    `Graph(observation)` names the parts of an observation of `GraphView` or of `mobal/Cage2Networks-v0`. It works on
    arrays of NumPy and of JAX, under `jax.jit` too, and any leading axes are kept. An action is a host and a verb,
    and its number is `host * len(Graph.VERBS) + verb`.

    The features say this of a host:

    - `activity`, `exploit`, `examined` and `suspected` are its four bits in CAGE-2's own observation.
    - `ever scanned`: it has shown a scan in this episode.
    - `can run Decoy 0` to `3`: the defender has that decoy for it.
    - `runs Decoy 0` to `3`: the defender has started that decoy since the host's last Restore.
    - `last action Analyse`, and so on: the defender's last action was that verb on this host.
    - `host`: the row holds a host, and is not padding.
    - `foothold` and `target`: the attacker starts there, or wants to stop the service there.
    - `entry host`: it is in the foothold's subnet.
    - `enterprise server`: it has Enterprise in its name. An `entry server` is one that an entry host links to.
    - `links to target` and `guarded`: it reveals the target, or it is behind a firewall.
    - `value 0.1`, `value 1` and `value 10`: privileged access to it costs that much on each step.
    - `image Gateway`, and so on: it is that type of machine. An image that is not official is shown as `Gateway`.

    Attributes:
        array: The bits, [hosts, columns]. Its columns are `mask`, `features`, `links` and `subnets`, in that order. A
            network with fewer hosts than there are rows is followed by rows of zeros.
        VERBS: What a defender can do on a host. `Decoy 0` to `Decoy 3` start the decoys that fit the host's image.
        FEATURES: The name of each column of `features`.
    """

    array: AnyArray

    VERBS: ClassVar[tuple[str, ...]] = _VERBS
    FEATURES: ClassVar[tuple[str, ...]] = _FEATURES

    @classmethod
    def of(cls, network: GivenNetwork, max_hosts: int | None = None) -> "Graph":
        """Return the view at the start of an episode. It has `max_hosts` rows, or by default one for each host."""
        network = read_network(network)
        return first_graph(layout_of(network, _rows(network, max_hosts)))

    @staticmethod
    def action_numbers(network: GivenNetwork, max_hosts: int | None = None) -> np.ndarray:
        """Return, as [hosts, verbs], the number that `mobal/Cage2-v0` has for each action on that network."""
        network = read_network(network)
        numbers = np.full((_rows(network, max_hosts), len(_VERBS)), network.idle, np.int32)
        plain = [[network.action_on(verb, host) for verb in _PLAIN_VERBS] for host in range(network.n_hosts)]
        numbers[: network.n_hosts, 1:] = np.concatenate([plain, network.decoy_actions], axis=1)
        return numbers

    @property
    def _columns(self) -> AnyArray:
        """The array, if it has a view's shape. The constructor cannot check that, since JAX calls it with any leaf."""
        shape = np.shape(self.array)
        if len(shape) < 2 or shape[-2:] != graph_shape(shape[-2]):
            raise UsageError(f"an array of shape {shape} is no graph view; wrap the environment in GraphView")
        return self.array

    @property
    def mask(self) -> AnyArray:
        """Booleans [hosts, verbs], true for the actions that can be taken now. Any other is played as Sleep.

        Sleep itself is allowed on the foothold alone, so that it is one action among the others.
        """
        return self._columns[..., : len(_VERBS)] != 0

    @property
    def features(self) -> AnyArray:
        """Zeros and ones [hosts, features], in the order of `FEATURES`."""
        return self._columns[..., len(_VERBS) : _FIRST_LINK]

    @property
    def links(self) -> AnyArray:
        """Booleans [hosts, hosts]. Entry [i, j] says whether privileged access to host i reveals host j."""
        return self._columns[..., _FIRST_LINK : _FIRST_LINK + self.array.shape[-2]] != 0

    @property
    def subnets(self) -> AnyArray:
        """Booleans [hosts, hosts]. Entry [i, j] says whether the two hosts are in the same subnet."""
        return self._columns[..., -self.array.shape[-2] :] != 0

    def feature(self, name: str) -> AnyArray:
        """Return the booleans [hosts] of one of `FEATURES`."""
        return self.features[..., _FEATURES.index(one_of("feature", name, _FEATURES))] != 0

    def action_number(self, action: Any) -> np.ndarray:
        """Return the number of an action that is given as a pair `(host, verb)` or as a number. JAX cannot trace this.

        A verb is a name in `VERBS` or its place there. Anything else raises `UsageError`.
        """
        n_rows = self.array.shape[-2]
        if not isinstance(action, tuple | list) and np.ndim(action) == 0:
            return member("action", action, spaces.Discrete(n_rows * len(_VERBS)))
        if len(action) != 2:
            raise UsageError(f"the action is {action!r:.80}; give a host's number and a verb, or the action's number")
        host, verb = action
        if isinstance(verb, str):
            verb = _VERBS.index(one_of("verb", spelled(verb, _VERBS), _VERBS))
        host, verb = member("host", host, spaces.Discrete(n_rows)), member("verb", verb, spaces.Discrete(len(_VERBS)))
        return np.asarray(host * len(_VERBS) + verb)

    def as_played(self, action: AnyArray) -> AnyArray:
        """Return the number of the action if the mask allows it, and otherwise 0, which does nothing."""
        return Changing.of(self).as_played(action)

    def after(self, action: AnyArray, observation: AnyArray) -> "Graph":
        """Return the view after an action has led to `observation`, which has the bits of `mobal/Cage2-v0`.

        `action` is the number that the action has in this view, and not the one that `mobal/Cage2-v0` has for it.
        """
        return Changing.of(self).after(action, observation).shown_in(self)


class Changing(NamedTuple):
    """The columns of a view that an episode changes. Packed into a word for each host, they step much faster."""

    words: AnyArray
    """uint32 [hosts]. Bit i of a word is column i of that host's row."""

    @classmethod
    def of(cls, graph: Graph) -> "Changing":
        return cls(((graph._columns[..., :_N_CHANGING] != 0) * _BITS).sum(axis=-1, dtype=np.uint32))

    def shown_in(self, graph: Graph) -> Graph:
        """Return the view with these columns in place of its own."""
        own_bit = np.pad(_BITS, (0, graph.array.shape[-1] - _N_CHANGING))
        columns = (self.words[..., None] & own_bit != 0).astype(graph.array.dtype)
        return Graph(columns.__array_namespace__().where(own_bit == 0, graph.array, columns))

    def _chosen(self, action: Any) -> AnyArray:
        """Return, for each host, the bit of the verb that the action takes there, if it is allowed."""
        if isinstance(action, tuple):
            raise UsageError("here an action is a number; give host * len(Graph.VERBS) + verb in place of the pair")
        number = (action if isinstance(action, jax.Array) else np.asarray(action))[..., None]
        is_its_host = number // len(_VERBS) == np.arange(self.words.shape[-1])
        return (is_its_host.astype(np.uint32) << (number % len(_VERBS)).astype(np.uint32)) & self.words

    def as_played(self, action: AnyArray) -> AnyArray:
        return action * self._chosen(action).any(axis=-1)

    def after(self, action: AnyArray, observation: AnyArray) -> "Changing":
        seen: Any = sum((observation[..., bit::4] != 0).astype(np.uint32) << bit for bit in range(4))
        spare_rows = self.words.shape[-1] - seen.shape[-1]
        seen = seen.__array_namespace__().pad(seen, [*[(0, 0)] * (seen.ndim - 1), (0, spare_rows)])
        chosen, ran = self._chosen(action), self.words >> _RUNS & _ALL_DECOYS
        can_run = ran | self.words >> _FIRST_DECOY & _ALL_DECOYS
        running = (ran | chosen >> _FIRST_DECOY) * (chosen != 1 << _RESTORE)
        is_scanned = seen & 0b11 == 0b01  # It shows activity, and no exploit.
        return Changing(
            self.words & _KEPT
            | (can_run & ~running) << _FIRST_DECOY
            | seen << _SEEN
            | is_scanned.astype(np.uint32) << _SCANNED
            | running << _RUNS
            | chosen >> 1 << _LAST_ACTION
        )


def _rows(network: Network, max_hosts: int | None) -> int:
    return network.n_hosts if max_hosts is None else whole("max_hosts", max_hosts, network.n_hosts, MAX_HOSTS)


def graph_shape(n_rows: int) -> tuple[int, int]:
    return n_rows, _FIRST_LINK + 2 * n_rows


def first_graph(layout: Layout) -> Graph:
    """Return the view at the start of an episode, in the kind of array that the layout has."""
    xp: Any = layout.images.__array_namespace__()
    places = np.arange(layout.n_places, dtype=np.uint32)

    def marked(hosts: Any) -> AnyArray:
        return (xp.asarray(hosts)[..., None] >> places & 1) != 0

    is_host, links, is_entry = marked(layout.hosts), marked(layout.links), marked(layout.entry_hosts)
    is_foothold, is_target = places == layout.foothold, places == layout.target
    is_server = marked(layout.enterprise_servers)
    is_entry_server = is_server & (links & is_entry[:, None]).any(axis=0)
    roles = [is_host, is_foothold, is_target, is_entry, is_server, is_entry_server, (links & is_target).any(axis=1)]
    can_run = (xp.asarray(_DECOY_KINDS)[layout.images] & layout.defences) != 0
    columns = [
        is_foothold[:, None],
        xp.broadcast_to((layout.defences & _PLAIN_KINDS) != 0, (len(places), len(_PLAIN_KINDS))),
        can_run,
        xp.zeros((len(places), len(_CHANGING)), bool),
        xp.stack([*roles, marked(layout.guarded)], axis=1),
        marked(layout.valued).T,
        can_run,
        layout.images[:, None] == np.arange(len(IMAGES)),
        links,
        (layout.subnets[:, None] == layout.subnets) & is_host,
    ]
    return Graph((xp.concatenate(columns, axis=1) & is_host[:, None]).astype(np.int8))
