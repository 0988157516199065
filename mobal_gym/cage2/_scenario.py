"""CybORG's scenario dictionary: derived from `_network`, or read from the challenge's own files."""

from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from mobal_gym.cage2._network import FOOTHOLD, OFFICIAL, TARGET, Site, Subnet
from mobal_gym.checks import UsageError

_MAX_FILE_BYTES = 1_000_000
_VALUE_NAMES = {0.0: "None", 0.1: "Low", 1.0: "Medium"}
_SERVICE_PID = 99
_ATTACKS = ["Sleep", "DiscoverRemoteSystems", "DiscoverNetworkServices", "ExploitRemoteService", "PrivilegeEscalate"]


def _administrator(site: Site) -> str:
    return "SYSTEM" if site.machine.windows else "root"


def _host(site: Site) -> dict[str, Any]:
    machine = site.machine
    system = ("WINDOWS", "WINDOWS_SVR_2008", "W6_1_7601") if machine.windows else ("LINUX", "UBUNTU", "U18_04_3")
    processes = [
        {
            "PID": port + 100,
            "Process Name": service.program,
            "Username": _administrator(site) if service.privileged else "service",
            "Connections": [{"local_address": "0.0.0.0", "local_port": port}],
            "Properties": ["rfi"] if service.program == "webserver" else None,
            "Process Version": "haraka 2.7.0" if service.program == "smtp" else None,
        }
        for port, service in machine.services.items()
    ]
    reveals: dict[str, Any] = {site.name: {"Interfaces": "All"}}
    reveals |= {link: {"Interfaces": "IP Address"} for link in site.links}
    description = {
        "System info": dict(zip(("OSType", "OSDistribution", "OSVersion"), system, strict=True), Architecture="x64"),
        "Processes": processes,
        "User Info": [{"Username": "staff", "Password": "guessable", "Bruteforceable": machine.weak_password}],
        "ConfidentialityValue": _VALUE_NAMES[site.value],
        "info": reveals,
    }
    if site.name == TARGET:
        processes.append({"PID": _SERVICE_PID, "Process Name": "OTService", "Username": "root"})
        reveals[site.name]["Services"] = ["OTService"]
        description |= {"Services": {"OTService": {"active": True, "PID": _SERVICE_PID}}, "AvailabilityValue": "High"}
    return description


def _subnet(subnet: Subnet) -> dict[str, Any]:
    hosts, firewall = list(subnet.hosts), {"User": {"in": "None"}} if subnet.guarded else {}
    return {"Hosts": hosts, "Size": len(hosts), "NACLs": firewall | {"all": {"in": "all"}}}


def _agent(sees: list[str], actions: list[str], sessions: list[dict[str, Any]], reward: str) -> dict[str, Any]:
    return {
        "agent_type": "SleepAgent",
        "AllowedSubnets": list(OFFICIAL.subnet_names),
        "INT": {"Hosts": {name: {"Interfaces": "All", "System info": "All"} for name in sees}},
        "actions": actions,
        "starting_sessions": sessions,
        "reward_calculator_type": reward,
    }


def derived_scenario() -> dict[str, Any]:
    server = {"hostname": "Defender", "name": "hub", "type": "VelociraptorServer", "username": "monitor"}
    sensors = [
        server | {"hostname": n, "name": n, "type": "VelociraptorClient", "parent": "hub"} for n in OFFICIAL.host_names
    ]
    sessions: list[dict[str, Any]] = [{**server, "artifacts": ["NetworkConnections", "ProcessCreation"]}, *sensors]
    foothold = {"hostname": FOOTHOLD, "type": "RedAbstractSession", "username": "SYSTEM"}
    blue = _agent(list(OFFICIAL.host_names), list(OFFICIAL._defences), sessions, "HybridAvailabilityConfidentiality")
    return {
        "Agents": {
            "Blue": blue | {"adversary": "Red"},
            "Red": _agent([FOOTHOLD], [*_ATTACKS, "Impact"], [foothold], "None"),
        },
        "Hosts": {site.name: _host(site) for site in OFFICIAL._sites},
        "Subnets": {subnet.name: _subnet(subnet) for subnet in OFFICIAL._subnets},
    }


def _read_yaml(path: Path) -> Any:
    try:
        if path.stat().st_size > _MAX_FILE_BYTES:
            raise UsageError(f"{path} is over {_MAX_FILE_BYTES:,} bytes; give the challenge's Scenario2.yaml")
        return yaml.safe_load(path.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise UsageError(
            f"cannot read {path} ({' '.join(str(error).split())}); "
            "scenario_file must be the challenge's Scenario2.yaml, with its images folder beside it"
        ) from None


def read_scenario(file: str | PathLike[str]) -> dict[str, Any]:
    """The scenario in `file` with each host's image, from the folder `images` beside it, merged in."""
    path = Path(file)
    scenario = _read_yaml(path)
    try:
        if tuple(scenario["Hosts"]) != OFFICIAL.host_names:
            raise UsageError(f"{path} has other hosts than CAGE-2; give the challenge's Scenario2.yaml")
        index = _read_yaml(path.parent / "images" / "images.yaml")
        for host in scenario["Hosts"].values():
            host.update(_read_yaml(path.parent / "images" / f"{index[host.pop('image')]['path']}.yaml")["Test_Host"])
    except (KeyError, TypeError, AttributeError) as error:
        raise UsageError(f"{path} is not a CybORG scenario ({error!r}); give the challenge's Scenario2.yaml") from None
    return dict(scenario)
