"""Reads a scenario file: refuses what CybORG would choke on, and notes what only CybORG can play."""

import difflib
import hashlib
import json
from collections import Counter
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

from mobal_gym.cage2._networks import scenario as _scenario
from mobal_gym.cage2._networks.actions import DEFENCES
from mobal_gym.cage2._networks.built_in import BUILT_IN
from mobal_gym.cage2._networks.machines import IMAGE_DIGESTS, IMAGES
from mobal_gym.cage2._networks.network import (
    FOOTHOLD,
    MAX_HOSTS,
    OFFICIAL,
    TARGET,
    USERS_HOSTS,
    Network,
    Site,
    Subnet,
)
from mobal_gym.cage2._networks.scenario import Scenario
from mobal_gym.checks import UsageError, suggest
from mobal_gym.inputs.yaml_files import Document, Place

GivenNetwork: TypeAlias = str | PathLike[str] | Network | None
_KINDS = {dict: "a mapping", list: "a list", str: "text", int: "a whole number"}
_NEEDED = object()
_MAX_SUBNETS, _MAX_SESSIONS = 64, 1000
_COMPARED = 40
"""The characters of a name that are searched for a slip."""
_SERVER_SESSIONS = ("green_session", "metasploitserver", "redabstractsession", "velociraptorserver")
"""The types of session through which CybORG lets an agent act."""
_HOST_KEYS = ("image", "info", "ConfidentialityValue", "AvailabilityValue")


def load_scenario(given: GivenNetwork) -> tuple[Network, Scenario]:
    """The network, and CybORG's dictionary for it."""
    if given is None or isinstance(given, Network) or (isinstance(given, str) and given in BUILT_IN):
        network = given if isinstance(given, Network) else OFFICIAL if given is None else BUILT_IN[given]()
        return network, _scenario.derived_scenario(network)
    if not isinstance(given, str | PathLike):
        raise UsageError(f"scenario_file is {given!r:.80}; give the path of a CybORG scenario")
    reader = _Reader(Path(given))
    return reader.network(), reader.document.data


def read_network(scenario_file: GivenNetwork) -> Network:
    """The `Network` that `scenario_file` describes. A file with a mistake raises `UsageError`.

    A file may have up to 32 hosts, 64 subnets and 1,000 sessions for each agent, and may be up to 1 MB long. A subnet's
    `Size` is raised if CybORG would otherwise run out of addresses.

    If the file's Green agent is a `GreenAgent`, the world has users even without `green=True`. They scan only if CybORG
    lets them act: their first session must be of a type such as `green_session`, on a host that their `INT` lists.

    Args:
        scenario_file: The path of a network file, the name of a built-in network such as `crossed-links`,
            or None for the official network. A `Network` is returned as it is.
    """
    return load_scenario(scenario_file)[0]


def scenario_files(given: str) -> list[Path]:
    """Every file that `read_network(given)` may open: the scenario file, and those in the `images` folder beside it."""
    return [] if given in BUILT_IN else [Path(given), *sorted((Path(given).parent / "images").glob("*.yaml"))]


class _Reader:
    def __init__(self, path: Path) -> None:
        self.document, self._images = Document(path), path.parent / "images"
        self._inexact: list[str] = []
        self._read: dict[str, Any] = {}

    def refuse(self, place: Place, problem: str) -> NoReturn:
        raise UsageError(f"{self.document.where(place)} {problem}")

    def twin_needs(self, holds: object, place: Place, what: str) -> None:
        if not holds:
            self._inexact.append(f"{self.document.where(place)} is not {what}")

    def get(self, kind: type, *place: Any, default: Any = _NEEDED) -> Any:
        above = self.get(list if isinstance(place[-1], int) else dict, *place[:-1]) if place else None
        if place and isinstance(above, dict) and above.get(place[-1]) is None:
            return self.refuse(place, f"is missing; give {_KINDS[kind]}") if default is _NEEDED else default
        value = self.document.data if above is None else above[place[-1]]
        if not isinstance(value, kind):
            self.refuse(place, f"is {value!r:.60}; give {_KINDS[kind]}")
        return value

    def names(self, kind: type, *place: Any, among: Collection[str] | None = None) -> list[str]:
        """The text in a list, or a mapping's keys."""
        found = list(self.get(kind, *place))
        counts = Counter(name for name in found if isinstance(name, str))
        for number, name in enumerate(found):
            at = (*place, number if kind is list else name)
            if not isinstance(name, str) or counts[name] > 1:
                self.refuse(at, f"is {name!r:.60}; give each name once, as text")
            if among is not None and name not in among:
                self.refuse(at, f"is the unknown name {name!r}; {suggest(name, among)}")
        return found

    def choice(self, *place: Any, among: Collection[str], default: Any = _NEEDED) -> str:
        if (name := self.get(str, *place, default=default)) not in among:
            self.refuse(place, f"is the unknown name {name!r}; {suggest(name, among)}")
        return str(name)

    def at_most(self, limit: int, what: str, kind: type, *place: Any) -> None:
        if (count := len(self.get(kind, *place))) > limit:
            self.refuse(place, f"has {count:,} {what}, over the limit of {limit:,}; give fewer")

    def network(self) -> Network:
        self.at_most(MAX_HOSTS, "hosts", dict, "Hosts")
        self.at_most(_MAX_SUBNETS, "subnets", dict, "Subnets")
        self.hosts, self.subnets = self.names(dict, "Hosts"), self.names(dict, "Subnets")
        for name in (FOOTHOLD, TARGET):
            if name not in self.hosts:
                self.refuse(("Hosts",), f"has no {name}, which CAGE-2 knows by name; add it")
        sites, subnets = tuple(map(self._site, self.hosts)), self._subnets()
        self._check_agents(sites[self.hosts.index(FOOTHOLD)])
        outage = _scenario.VALUES[
            self.choice("Hosts", TARGET, "AvailabilityValue", among=_scenario.VALUES, default="Low")
        ]
        defences, users = self._defences(), self._users()
        network = Network(sites, subnets, defences, outage, *users)
        if not network.entry_hosts or not network.enterprise_servers:
            self.refuse(
                ("Hosts",), f"needs another host beside {FOOTHOLD}, and one with Enterprise in its name; add them"
            )
        self.twin_needs(
            not {*network.entry_hosts} & {*network.enterprise_servers},
            ("Subnets",),
            "one that parts users from Enterprise hosts",
        )
        return Network(sites, subnets, defences, outage, *users, next(iter(self._inexact), None))

    def _site(self, name: str) -> Site:
        host = self.get(dict, "Hosts", name)
        for key in (key for key in host if key not in _HOST_KEYS):
            for meant in (each for each in _HOST_KEYS if str(key).lower()[:8] == each.lower()[:8]):
                self.refuse(("Hosts", name, key), f"would be ignored; did you mean {meant!r}?")
        for key in (key for key in _HOST_KEYS[2:] if key in host and host[key] is None):
            self.refuse(("Hosts", name, key), f"is empty; give one of {', '.join(_scenario.VALUES)}, or leave it out")
        image = self._merge_image(name, host)
        self.twin_needs(name != TARGET or image == "OP_Server", ("Hosts", name, "image"), "OP_Server")
        revealed = self.names(dict, "Hosts", name, "info", among=self.hosts) if host.get("info") else []
        links = tuple(each for each in revealed if each != name)
        as_usual = host.get("info") == _scenario.revealed_by(name, links)
        self.twin_needs(
            as_usual or not IMAGES[image].weak_password,
            ("Hosts", name, "info"),
            "its own interfaces and others' addresses",
        )
        self.choice("Hosts", name, "AvailabilityValue", among=_scenario.VALUES, default="Low")
        value = self.choice("Hosts", name, "ConfidentialityValue", among=_scenario.VALUES, default="Low")
        return Site(name, image, _scenario.VALUES[value], links)

    def _merge_image(self, name: str, host: dict[str, Any]) -> str:
        """Returns the official image that it is; a plain server stands in for any other."""
        known: str | None = None
        contents: Any
        if "Processes" in host and "image" not in host:
            contents = {}
        elif not any(self._images.glob("*.yaml")):
            known = self.choice("Hosts", name, "image", among=IMAGES)
            contents = _scenario.image(known)
        else:
            index = self._file("images")
            listed = index[self.choice("Hosts", name, "image", among=[*map(str, index)])]
            in_file = isinstance(listed, dict) and "path" in listed
            contents = self._file(str(listed["path"])).get("Test_Host") if in_file else listed
            described = json.dumps(json.loads(json.dumps(contents, default=str)), sort_keys=True)
            known = IMAGE_DIGESTS.get(hashlib.sha256(described.encode()).hexdigest()[:12])
            contents = json.loads(json.dumps(contents, default=str))
        self.twin_needs(known and "Services" not in host, ("Hosts", name, "image"), "an unchanged official image")
        host.pop("image", None)
        host.update(contents if isinstance(contents, dict) else {})
        for key in ("Processes", "System info", "User Info"):
            if key not in host:
                self.refuse(("Hosts", name, "image"), f"has no {key}; give an image in CybORG's form")
        return known or "Gateway"

    def _file(self, stem: str) -> dict[str, Any]:
        if stem not in self._read:
            self._read[stem] = Document(self._images / f"{stem}.yaml").data
        if not isinstance(self._read[stem], dict):
            raise UsageError(f"{self._images / stem}.yaml holds no mapping; give an image in CybORG's form")
        return dict(self._read[stem])

    def _subnets(self) -> tuple[Subnet, ...]:
        members = {name: self.names(list, "Subnets", name, "Hosts", among=self.hosts) for name in self.subnets}
        for host in self.hosts:
            if not (homes := sum(host in each for each in members.values())):
                self.refuse(("Hosts", host), "is in no subnet; list it under Subnets")
            self.twin_needs(homes == 1, ("Hosts", host), "in just one subnet")
        self.twin_needs(len(members) <= MAX_HOSTS, ("Subnets",), f"a mapping of at most {MAX_HOSTS} subnets")
        outside, subnets = next(name for name in members if FOOTHOLD in members[name]), []
        for name, hosts in members.items():
            if not 0 <= (size := self.get(int, "Subnets", name, "Size")) <= 1000:
                self.refuse(("Subnets", name, "Size"), f"is {size}; give a number up to 1,000")
            self.get(dict, "Subnets", name)["Size"] = _scenario.room_for(len(hosts), size)
            self._check_firewall(name)
            source = outside if outside in self.get(dict, "Subnets", name, "NACLs") else "all"
            rule = self.get(dict, "Subnets", name, "NACLs", source, default={}).get("in")
            guarded = rule == "None" and source == outside != name
            self.twin_needs(
                rule == "all" or guarded, ("Subnets", name, "NACLs", source, "in"), f"all, or None for {outside}"
            )
            subnets.append(Subnet(name, tuple(hosts), guarded))
        return tuple(subnets)

    def _check_firewall(self, subnet: str) -> None:
        sources = [*self.subnets, "all"]
        self.at_most(_MAX_SUBNETS + 1, "rules", dict, "Subnets", subnet, "NACLs")
        for source in self.names(dict, "Subnets", subnet, "NACLs"):
            place = "Subnets", subnet, "NACLs", source
            if source not in sources:  # Files keep the rules for subnets that they dropped.
                spellings = {each[:_COMPARED].lower(): each for each in sources}
                for meant in difflib.get_close_matches(source[:_COMPARED].lower(), spellings, n=1, cutoff=0.85):
                    self.refuse(place, f"would be ignored; did you mean {spellings[meant]!r}?")
            elif isinstance(self.get(dict, *place).get("in"), str):
                self.choice(*place, "in", among=["all"] if source == "all" else ["all", "None"])

    def _sessions(self, agent: str) -> list[dict[str, Any]]:
        place = "Agents", agent, "starting_sessions"
        self.at_most(_MAX_SESSIONS, "sessions", list, *place)
        sessions = [self.get(dict, *place, number) for number in range(len(self.get(list, *place)))]
        names = dict.fromkeys(str(each.get("name")) for each in sessions)
        for number, session in enumerate(sessions):
            self.choice(*place, number, "hostname", among=self.hosts)
            for key in ("type", "username"):
                self.get(str, *place, number, key)
            if session.get("parent") is not None:
                self.choice(*place, number, "parent", among=names)
        return sessions

    def _check_agents(self, foothold: Site) -> None:
        agents = self.names(dict, "Agents")
        self.twin_needs(
            agents in (["Blue", "Red"], ["Blue", "Green", "Red"]), ("Agents",), "Blue, Green and Red, in that order"
        )
        for agent in ("Blue", "Red"):
            allowed = self.names(list, "Agents", agent, "AllowedSubnets", among=self.subnets)
            self.twin_needs(len(allowed) == len(self.subnets), ("Agents", agent, "AllowedSubnets"), "every subnet")
            self.twin_needs(not self.get(dict, "Agents", agent).get("wrappers"), ("Agents", agent, "wrappers"), "empty")
        self._check_defender()
        shells = [(each["hostname"], each["type"], each["username"]) for each in self._sessions("Red")]
        usual = FOOTHOLD, "RedAbstractSession", _scenario.administrator(foothold.image)
        self.twin_needs(
            shells == [usual], ("Agents", "Red", "starting_sessions"), f"one privileged session on {FOOTHOLD}"
        )
        known = self.get(dict, "Agents", "Red", "INT", "Hosts")
        only_foothold = list(known) == [FOOTHOLD] and self._sees("Red", FOOTHOLD)
        self.twin_needs(only_foothold, ("Agents", "Red", "INT"), f"just {FOOTHOLD}'s interfaces and system")
        attacks = self.names(list, "Agents", "Red", "actions")
        self.twin_needs(
            {*_scenario.ATTACKS} <= {*attacks}, ("Agents", "Red", "actions"), "a list with all the usual attacks"
        )

    def _sees(self, agent: str, host: str) -> bool:
        seen = self.get(dict, "Agents", agent, "INT", "Hosts", host, default={})
        return bool(seen.get("Interfaces") == "All" and "System info" in seen)

    def _check_defender(self) -> None:
        place, blue = ("Agents", "Blue"), self.get(dict, "Agents", "Blue")
        for host in self.hosts:
            if not self._sees("Blue", host):
                self.refuse((*place, "INT", "Hosts", host), "is not seen; give it Interfaces: All and System info: All")
        sessions = self._sessions("Blue")
        servers = [each for each in sessions if each.get("parent") is None]
        if [each["type"] for each in servers] != ["VelociraptorServer"]:
            self.refuse(
                (*place, "starting_sessions"), "needs exactly one session without a parent, a VelociraptorServer"
            )
        watched = {
            each["hostname"]
            for each in sessions
            if each["type"] == "VelociraptorClient" and each["parent"] == servers[0].get("name")
        }
        monitors = watched == {*self.hosts} and "NetworkConnections" in (servers[0].get("artifacts") or ())
        self.twin_needs(monitors, (*place, "starting_sessions"), "a watch on every host's connections")
        namesakes = [each for each in sessions if each.get("name") == servers[0].get("name")]
        self.twin_needs(
            len(namesakes) == 1, (*place, "starting_sessions"), "a list with one session of the server's name"
        )
        reward = blue.get("reward_calculator_type"), blue.get("adversary")
        self.twin_needs(
            reward == (_scenario.DEFENDERS_REWARD, "Red"),
            (*place, "reward_calculator_type"),
            "the challenge's, against Red",
        )

    def _defences(self) -> tuple[str, ...]:
        place = "Agents", "Blue", "actions"
        defences = self.names(list, *place, among=[*DEFENCES, "Misinform"])
        if not {"Sleep", "Monitor"} & {*defences}:
            self.refuse(place, "has no way to wait; add Sleep")
        self.twin_needs("Misinform" not in defences, place, "a list without Misinform")
        return tuple(defences)

    def _users(self) -> tuple[tuple[str, ...], bool]:
        """The hosts that they may scan, and whether the file turns them on."""
        if "Green" not in self.get(dict, "Agents"):
            return USERS_HOSTS, False
        kind = self.get(str, "Agents", "Green", "agent_type")
        self.twin_needs(
            kind in ("SleepAgent", "GreenAgent"), ("Agents", "Green", "agent_type"), "SleepAgent or GreenAgent"
        )
        can_scan = "GreenPortScan" in self.names(list, "Agents", "Green", "actions") and self._can_act("Green")
        seen = {host: self.get(dict, "Agents", "Green", "INT", "Hosts", host, default={}) for host in USERS_HOSTS}
        return tuple(host for host in USERS_HOSTS if can_scan and "System info" in seen[host]), kind == "GreenAgent"

    def _can_act(self, agent: str) -> bool:
        """Actions name the first session without a parent. CybORG drops them unless the agent knows of that session."""
        first = next((each for each in self._sessions(agent) if each.get("parent") is None), None)
        known = self.get(dict, "Agents", agent, "INT", "Hosts", default={})
        return first is not None and first["type"].lower() in _SERVER_SESSIONS and first["hostname"] in known
