"""The CAGE-2 network, described once. The twin's tables and CybORG's scenario are both derived from this file."""

from enum import IntEnum
from typing import NamedTuple


class Host(IntEnum):
    """In the challenge's order, which numbers the actions and the observation."""

    Defender = 0
    Enterprise0 = 1
    Enterprise1 = 2
    Enterprise2 = 3
    Op_Host0 = 4
    Op_Host1 = 5
    Op_Host2 = 6
    Op_Server0 = 7
    User0 = 8
    User1 = 9
    User2 = 10
    User3 = 11
    User4 = 12


class Subnet(IntEnum):
    Enterprise = 0
    Operational = 1
    User = 2


class Decoy(IntEnum):
    """In the order of the challenge's actions."""

    Apache = 0
    Femitter = 1
    HarakaSMPT = 2
    Smss = 3
    SSHD = 4
    Svchost = 5
    Tomcat = 6
    Vsftpd = 7


FTP, SSH, MAIL, DNS, DHCP, HTTP, RPC, NETBIOS, HTTPS, SMB, RDP, SQL = 21, 22, 25, 53, 68, 80, 135, 139, 443, 445, 3389, 3390  # noqa: E501 # fmt: skip

DECOY_PORTS = {
    Decoy.Apache: HTTP,
    Decoy.Femitter: FTP,
    Decoy.HarakaSMPT: MAIL,
    Decoy.Smss: NETBIOS,
    Decoy.SSHD: SSH,
    Decoy.Svchost: RDP,
    Decoy.Tomcat: HTTPS,
    Decoy.Vsftpd: HTTP,  # It checks that port 21 is free, so it always starts, but it listens on port 80.
}


class Exploit(NamedTuple):
    name: str
    port: int
    program: str


EXPLOITS = (
    Exploit("FTPDirectoryTraversal", FTP, "femitter"),
    Exploit("HarakaRCE", MAIL, "smtp"),
    Exploit("SQLInjection", SQL, "mysql"),
    Exploit("HTTPSRFI", HTTPS, "webserver"),
    Exploit("HTTPRFI", HTTP, "webserver"),
    Exploit("EternalBlue", NETBIOS, "smb"),
    Exploit("BlueKeep", RDP, "rdp"),
    Exploit("SSHBruteForce", SSH, "ssh"),
)
"""The attacker's favourite first."""


class Service(NamedTuple):
    program: str = "other"
    privileged: bool = False


class Machine(NamedTuple):
    windows: bool
    services: dict[int, Service]
    decoys: tuple[Decoy, ...]
    """Every decoy that can start here, in the customary order."""
    weak_password: bool = True


_OTHER, _SSHD, _WEB, _HARAKA = Service(), Service("ssh"), Service("webserver"), Service("smtp", privileged=True)
_LINUX_DECOYS = (Decoy.HarakaSMPT, Decoy.Tomcat, Decoy.Vsftpd, Decoy.Apache)
_GATEWAY = Machine(False, {SSH: _SSHD}, _LINUX_DECOYS)
_MONITOR = Machine(False, {SSH: _SSHD, DNS: _OTHER, DHCP: _OTHER}, _LINUX_DECOYS, weak_password=False)
_SERVER = Machine(
    True,
    {SSH: _SSHD, HTTP: _WEB, HTTPS: _WEB, RDP: Service("rdp", True), RPC: _OTHER, NETBIOS: _OTHER, SMB: _OTHER},
    (Decoy.Femitter,),
)
_FTP_DESKTOP = Machine(
    True, {SSH: _SSHD, FTP: Service("femitter", True)}, (Decoy.Apache, Decoy.Tomcat, Decoy.Smss, Decoy.Svchost)
)
_SHARE_DESKTOP = Machine(
    True,
    {NETBIOS: Service("smb", True), RDP: Service("rdp"), RPC: _OTHER, SMB: _OTHER},
    (Decoy.Femitter, Decoy.Tomcat, Decoy.Apache, Decoy.SSHD),
)
_MAIL_DESKTOP = Machine(
    False, {HTTP: _WEB, HTTPS: _WEB, MAIL: _HARAKA, RDP: Service("mysql", True)}, (Decoy.Vsftpd, Decoy.SSHD)
)
_SQL_DESKTOP = Machine(
    False, {SSH: _SSHD, HTTP: _WEB, HTTPS: _WEB, MAIL: _HARAKA, SQL: Service("mysql", True)}, (Decoy.Vsftpd,)
)


class Site(NamedTuple):
    subnet: Subnet
    machine: Machine
    value: float
    """The cost of each step on which the attacker has privileged access."""
    link: Host | None = None
    """The host whose address privileged access reveals."""


NETWORK = {
    Host.Defender: Site(Subnet.Enterprise, _MONITOR, 0.1),
    Host.Enterprise0: Site(Subnet.Enterprise, _GATEWAY, 1.0),
    Host.Enterprise1: Site(Subnet.Enterprise, _SERVER, 1.0),
    Host.Enterprise2: Site(Subnet.Enterprise, _SERVER, 1.0, Host.Op_Server0),
    Host.Op_Host0: Site(Subnet.Operational, _GATEWAY, 0.1),
    Host.Op_Host1: Site(Subnet.Operational, _GATEWAY, 0.1),
    Host.Op_Host2: Site(Subnet.Operational, _GATEWAY, 0.1),
    Host.Op_Server0: Site(Subnet.Operational, _GATEWAY, 1.0),
    Host.User0: Site(Subnet.User, _FTP_DESKTOP, 0.0),
    Host.User1: Site(Subnet.User, _FTP_DESKTOP, 0.1, Host.Enterprise1),
    Host.User2: Site(Subnet.User, _SHARE_DESKTOP, 0.1, Host.Enterprise1),
    Host.User3: Site(Subnet.User, _MAIL_DESKTOP, 0.1, Host.Enterprise0),
    Host.User4: Site(Subnet.User, _SQL_DESKTOP, 0.1, Host.Enterprise0),
}
HOST_NAMES = tuple(host.name for host in Host)
FOOTHOLD = Host.User0
"""The attacker starts here with privileged access, which no action takes away."""
ENTERPRISE_SERVERS = (Host.Enterprise0, Host.Enterprise1, Host.Enterprise2)
ENTRY_HOSTS = (Host.User1, Host.User2, Host.User3, Host.User4)
RESTORE_COST, OUTAGE_COST = 1.0, 10.0
