"""A network as CybORG's scenario: the document that a file holds, and the images that its hosts name."""

from typing import Any

from mobal_gym.cage2._networks.machines import IMAGES
from mobal_gym.cage2._networks.network import FOOTHOLD, TARGET, Network, Site, Subnet

Scenario = dict[str, Any]

VALUES = {"None": 0.0, "Low": 0.1, "Medium": 1.0, "High": 10.0}
ATTACKS = [
    "Sleep",
    "DiscoverRemoteSystems",
    "DiscoverNetworkServices",
    "ExploitRemoteService",
    "PrivilegeEscalate",
    "Impact",
]
_RED_ACTIONS = (
    *("Sleep", "DiscoverRemoteSystems", "DiscoverNetworkServices", "ExploitRemoteService"),
    *("BlueKeep", "EternalBlue", "FTPDirectoryTraversal", "HarakaRCE", "HTTPRFI", "HTTPSRFI", "SQLInjection"),
    *("PrivilegeEscalate", "Impact", "SSHBruteForce"),
)
"""In the official order, which an attacker that was trained on numbered actions depends on."""
DEFENDERS_REWARD = "HybridAvailabilityConfidentiality"
_VALUE_NAMES = {value: name for name, value in VALUES.items()}
_SERVICE_PID = 99


def administrator(image: str) -> str:
    return "SYSTEM" if IMAGES[image].windows else "root"


def image(name: str) -> dict[str, Any]:
    """As much of an official image as play depends on."""
    machine = IMAGES[name]
    system = ("WINDOWS", "WINDOWS_SVR_2008", "W6_1_7601") if machine.windows else ("LINUX", "UBUNTU", "U18_04_3")
    processes = [
        {
            "PID": port + 100,
            "Process Name": service.program,
            "Username": administrator(name) if service.privileged else "service",
            "Connections": [{"local_address": "0.0.0.0", "local_port": port}],
            "Properties": ["rfi"] if service.program == "webserver" else None,
            "Process Version": "haraka 2.7.0" if service.program == "smtp" else None,
        }
        for port, service in machine.services.items()
    ]
    description = {
        "System info": dict(zip(("OSType", "OSDistribution", "OSVersion"), system, strict=True), Architecture="x64"),
        "Processes": processes,
        "User Info": [{"Username": "staff", "Password": "guessable", "Bruteforceable": machine.weak_password}],
    }
    if name == "OP_Server":
        processes.append({"PID": _SERVICE_PID, "Process Name": "OTService", "Username": "root"})
        description["Services"] = {"OTService": {"active": True, "PID": _SERVICE_PID}}
    return description


def revealed_by(name: str, links: tuple[str, ...]) -> dict[str, Any]:
    """A host's `info`: what privileged access to it shows."""
    own = {"Interfaces": "All", "Services": ["OTService"]} if name == TARGET else {"Interfaces": "All"}
    return {name: own} | {link: {"Interfaces": "IP Address"} for link in links}


def _host(site: Site, outage_cost: float) -> dict[str, Any]:
    host = {
        "image": site.image,
        "ConfidentialityValue": _VALUE_NAMES[site.value],
        "info": revealed_by(site.name, site.links),
    }
    return host | ({"AvailabilityValue": _VALUE_NAMES[outage_cost]} if site.name == TARGET else {})


def room_for(hosts: int, size: int = 0) -> int:
    """`size`, or the least `Size` at which CybORG has an address for each of a subnet's hosts. It rounds down."""
    addresses = 2 ** max((size + 5).bit_length() - 1, 4)
    return size if hosts <= addresses - 2 else 2 ** (hosts + 1).bit_length() - 5


def _subnet(subnet: Subnet, attackers: str) -> dict[str, Any]:
    firewall = {attackers: {"in": "None"}} if subnet.guarded else {}
    size = room_for(len(subnet.hosts), len(subnet.hosts))
    return {"Hosts": list(subnet.hosts), "Size": size, "NACLs": firewall | {"all": {"in": "all"}}}


def _agent(
    network: Network, sees: tuple[str, ...], actions: list[str], sessions: list[Any], reward: str
) -> dict[str, Any]:
    return {
        "agent_type": "SleepAgent",
        "AllowedSubnets": list(network.subnet_names),
        "INT": {"Hosts": {name: {"Interfaces": "All", "System info": "All"} for name in sees}},
        "actions": actions,
        "starting_sessions": sessions,
        "reward_calculator_type": reward,
    }


def with_users(scenario: Scenario, network: Network) -> Scenario:
    """With a Green agent, which moves between the other two."""
    session = {"hostname": FOOTHOLD, "name": "desk", "type": "green_session", "username": "staff"}
    sees = tuple(name for name, scanned in zip(network.host_names, network.users_scan, strict=True) if scanned)
    agents = scenario["Agents"]
    users = _agent(network, sees, ["Sleep", "GreenPortScan"], [session], "None")
    users["INT"]["Hosts"].setdefault(
        FOOTHOLD, {}
    )  # They must know their own session's host, even if they never scan it.
    return scenario if "Green" in agents else scenario | {"Agents": {"Blue": agents["Blue"], "Green": users} | agents}


def document(network: Network) -> Scenario:
    names, foothold = network.host_names, network.foothold
    hub = "Defender" if "Defender" in names else names[0]
    server = {"hostname": hub, "name": "hub", "type": "VelociraptorServer", "username": "monitor"}
    sensors = [
        server | {"hostname": name, "name": name, "type": "VelociraptorClient", "parent": "hub"} for name in names
    ]
    sessions = [{**server, "artifacts": ["NetworkConnections", "ProcessCreation"]}, *sensors]
    shell = {"hostname": FOOTHOLD, "type": "RedAbstractSession", "username": administrator(network.images[foothold])}
    return {
        "Agents": {
            "Blue": _agent(network, names, list(network._defences), sessions, DEFENDERS_REWARD) | {"adversary": "Red"},
            "Red": _agent(network, (FOOTHOLD,), list(_RED_ACTIONS), [shell], "None"),
        },
        "Hosts": {site.name: _host(site, network.outage_cost) for site in network._sites},
        "Subnets": {
            each.name: _subnet(each, network.subnet_names[network.subnets[foothold]]) for each in network._subnets
        },
    }


def derived_scenario(network: Network) -> Scenario:
    """What `csle_cyborg.main.Main` takes."""
    scenario = document(network)
    for host in scenario["Hosts"].values():
        host.update(image(host.pop("image")))
    return scenario
