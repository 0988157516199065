"""Seats a player as CybORG's red agent: turns its moves into actions, and their results into its observation."""

import random
from typing import Any

import numpy as np

from mobal_gym.cage2._networks.actions import Move
from mobal_gym.cage2._networks.habits import Habits
from mobal_gym.cage2._networks.network import Network
from mobal_gym.cage2._networks.red_view import PORTS
from mobal_gym.cage2._players.plug_ins import Player
from mobal_gym.cage2._real.packages import Package
from mobal_gym.cage2._real.red import gets_its_turn, give_taste

ACTION_CLASSES = {
    Move.SLEEP: "Sleep",
    Move.SWEEP: "DiscoverRemoteSystems",
    Move.SCAN: "DiscoverNetworkServices",
    Move.EXPLOIT: "ExploitRemoteService",
    Move.ESCALATE: "PrivilegeEscalate",
    Move.IMPACT: "Impact",
}


class SeatedPlayer:
    """It is asked on every step. A move that falls in a delay or a pause is lost."""

    controller: Any
    """The simulator's, which knows this episode's addresses."""

    def __init__(self, player: Player, network: Network, habits: Habits, package: Package) -> None:
        self.player, self._network, self._habits, self._package = player, network, habits, package
        self.end_episode()

    def take_seat(self, cyborg: Any) -> None:
        self.controller = cyborg.environment_controller

    def set_initial_values(self, **values: Any) -> None:
        """It needs none."""

    def end_episode(self) -> None:
        self._steps, self._number = 0, 0
        self._bits = np.zeros(len(self._network.red_observation_names), np.int8)
        seen = self._network._red_view.split(self._bits)
        seen.shell[self._network.foothold] = seen.root[self._network.foothold] = seen.last_move[0] = 1

    def observation(self) -> np.ndarray:
        """What it has found is what CybORG would let it name."""
        controller, network, bits = self.controller, self._network, self._bits.copy()
        known, seen = controller.agent_interfaces["Red"].action_space, network._red_view.split(bits)
        seen.found[:] = [known.ip_address.get(controller.hostname_ip_map[name], 0) for name in network.host_names]
        seen.subnets_found[:] = [known.subnet.get(controller.subnet_cidr_map[name], 0) for name in network.subnet_names]
        return bits

    def get_action(self, observation: Any, action_space: Any) -> Any:
        if self._steps == 0:
            self.player.reset(random.getrandbits(32))
        self._steps += 1
        chosen = self.player.act(self.observation())
        self._number = chosen if gets_its_turn(self._habits, self._steps) else 0
        return give_taste(self._action(*self._aim()), self._habits, self._package)

    def _aim(self) -> tuple[Move, int]:
        view = self._network._red_view
        return Move(view.moves[self._number]), int(view.targets[self._number])

    def _address(self, host: int) -> Any:
        return self.controller.hostname_ip_map[self._network.host_names[host]]

    def _action(self, move: Move, target: int) -> Any:
        from csle_cyborg.shared import actions

        make = self._package.own(getattr(actions, ACTION_CLASSES[move]))
        if move == Move.SLEEP:
            return make()
        if move == Move.SWEEP:
            subnet = self.controller.subnet_cidr_map[self._network.subnet_names[target]]
            return make(agent="Red", session=0, subnet=subnet)
        if move in (Move.SCAN, Move.EXPLOIT):
            return make(agent="Red", session=0, ip_address=self._address(target))
        return make(agent="Red", session=0, hostname=self._network.host_names[target])

    def train(self, results: Any) -> None:
        """CybORG calls this with the result of each step."""
        shown, (move, target) = results.next_observation, self._aim()
        seen, worked = self._network._red_view.split(self._bits), shown["success"].name == "TRUE"
        could_impact = move == Move.IMPACT and self._network.runs_service[target] and seen.service_known[0]
        if move == Move.SWEEP and worked:
            seen.subnets_swept[target] = 1
        elif move == Move.SCAN and (host := shown.get(str(self._address(target)))):
            ports = {each["local_port"] for process in host["Processes"] for each in process["Connections"]}
            seen.scanned[target] = 1
            seen.ports.reshape(-1, len(PORTS))[target] = [port in ports for port in PORTS]
        elif move == Move.EXPLOIT and worked:
            seen.shell[target] = 1
        elif move == Move.ESCALATE or (could_impact and not worked):
            seen.shell[target] = seen.root[target] = worked
        seen.last_move[:] = np.arange(len(seen.last_move)) == self._number
        seen.success[0] = worked
        seen.service_known[0] = self.controller.state.sessions["Red"][0].ot_service is not None
