"""The challenge's machine images: what listens on each, and which exploits and decoys go with those ports."""

from enum import IntEnum
from typing import NamedTuple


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

    def __hash__(self) -> int:
        return hash((self.windows, frozenset(self.services.items()), self.decoys, self.weak_password))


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


IMAGES = {
    "Gateway": _GATEWAY,
    "OP_Server": _GATEWAY,
    "Internal": _SERVER,
    "Velociraptor_Server": _MONITOR,
    "windows_user_host1": _FTP_DESKTOP,
    "windows_user_host2": _SHARE_DESKTOP,
    "linux_user_host1": _MAIL_DESKTOP,
    "linux_user_host2": _SQL_DESKTOP,
    "Kali_Box": Machine(False, {SSH: _SSHD, DHCP: _OTHER, 55553: _OTHER}, _LINUX_DECOYS, weak_password=False),
    "linux_decoy_host": _GATEWAY,
}
"""By the names that scenario files use."""
IMAGE_DIGESTS = {
    "1128ebe29048": "Gateway",
    "ec3fa7ded7a7": "OP_Server",
    "8570b2bca55a": "Internal",
    "5ae1574583b1": "Velociraptor_Server",
    "a0cbfa8a9ea2": "windows_user_host1",
    "9e462291ecfa": "windows_user_host2",
    "ecfa1eebabb9": "linux_user_host1",
    "99d836dbeff1": "linux_user_host2",
    "92b964635e8c": "Kali_Box",
}
"""Of the official files' contents, by which an unchanged image is known under any name."""
MAX_DECOYS = 4
"""No machine fits more. A set of decoys is a number whose bit i is decoy i of the machine's list."""
DECOY_SETS = 2**MAX_DECOYS
