"""The attacker's moves, and the bits in which it sees what they have shown. Both backends lay them out alike."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mobal_gym.cage2._networks.actions import Move
from mobal_gym.cage2._networks.machines import EXPLOITS
from mobal_gym.types import AnyArray

PORTS = tuple(sorted(exploit.port for exploit in EXPLOITS))
"""Those that some exploit aims at. No other port matters to the attacker, and every decoy listens on one of these."""
_ON_A_HOST = (Move.SCAN, Move.EXPLOIT, Move.ESCALATE, Move.IMPACT)

Part = TypeVar("Part")


class RedBits(NamedTuple, Generic[Part]):
    """The parts of the attacker's observation, in their order."""

    found: Part
    """For each host: the attacker knows its address."""
    scanned: Part
    """A scan has shown its ports."""
    shell: Part
    """The attacker had a session there when it last tried. The defender may have ended that since."""
    root: Part
    """It escalated there, and has not found that session gone."""
    ports: Part
    """Host by host, which of `PORTS` the latest scan found open."""
    subnets_found: Part
    subnets_swept: Part
    last_move: Part
    """One bit for each move. A move that was lost to a delay or a pause shows as Sleep."""
    success: Part
    service_known: Part
    """It has escalated on the target at some time, and so knows which service to stop."""


class RedView:
    """For one network. `serves` says of each host whether it runs the operational service."""

    def __init__(self, hosts: Sequence[str], subnets: Sequence[str], foothold: int, serves: Sequence[bool]) -> None:
        aims = [(Move.SLEEP, foothold), *((Move.SWEEP, subnet) for subnet in range(len(subnets)))]
        aims += [(move, host) for move in _ON_A_HOST for host in range(len(hosts))]
        self.moves, self.targets = np.array(aims, np.uint32).T
        """The kind of each move, and the number of its host, or for a sweep that of its subnet."""
        self.move_names = (
            "Sleep",
            *(f"Sweep {subnet}" for subnet in subnets),
            *(f"{move.name.title()} {host}" for move in _ON_A_HOST for host in hosts),
        )
        names = RedBits(
            found=[f"found {host}" for host in hosts],
            scanned=[f"scanned {host}" for host in hosts],
            shell=[f"shell {host}" for host in hosts],
            root=[f"root {host}" for host in hosts],
            ports=[f"port {port} {host}" for host in hosts for port in PORTS],
            subnets_found=[f"found subnet {subnet}" for subnet in subnets],
            subnets_swept=[f"swept subnet {subnet}" for subnet in subnets],
            last_move=[f"last move {name}" for name in self.move_names],
            success=["success"],
            service_known=["service known"],
        )
        self.bit_names = tuple(name for part in names for name in part)
        ends = np.cumsum([len(part) for part in names]).tolist()
        self.places: RedBits[slice] = RedBits._make(map(slice, [0, *ends], ends))
        self._set_requirements(np.array(serves))

    def _set_requirements(self, serves: np.ndarray) -> None:
        """Each move needs two bits of the observation to be set, which for most are the same one."""
        places = self.places
        needed = {
            Move.SLEEP: places.found,
            Move.SWEEP: places.subnets_found,
            Move.SCAN: places.found,
            Move.EXPLOIT: places.scanned,
            Move.ESCALATE: places.shell,
            Move.IMPACT: places.shell,
        }
        is_impact = self.moves == Move.IMPACT
        self._first_bit = np.array([needed[Move(move)].start for move in self.moves]) + self.targets
        self._second_bit = np.where(is_impact, places.service_known.start, self._first_bit)
        self._can_work = ~is_impact
        self._can_work[is_impact] = serves

    def split(self, observation: AnyArray) -> RedBits[AnyArray]:
        return RedBits._make(observation[..., place] for place in self.places)

    def mask(self, observation: AnyArray) -> AnyArray:
        return (observation[..., self._first_bit] != 0) & (observation[..., self._second_bit] != 0) & self._can_work
