"""A structure file's `rigid_to`: what a carried point does to its body, and in which directions it then moves."""

import numpy as np

from piggo.io.structures.typed_yaml import Entry

NO_ARM = 1e-9  # of the structure's size


class RigidLinks:
    """Arrays over directions have all six."""

    def __init__(self, links: dict[int, tuple[int, Entry]], tied_to: np.ndarray, position: np.ndarray) -> None:
        self.pairs = np.array([(node, body) for node, (body, _) in links.items()], np.int64).reshape(-1, 2)
        self.leader = tied_to.copy()
        self.leader[self.pairs[:, 0]] = self.pairs[:, 1]
        self.order = self._from_the_bodies_out(links)
        offsets = np.pad(position - position[self.leader], ((0, 0), (0, 3 - position.shape[1])))
        # [nodes, translation, the leader's rotation]: whether that rotation moves the node that way.
        self.arms = np.abs(np.cross(np.eye(3), offsets[:, None])).swapaxes(1, 2) > NO_ARM * np.ptp(position)
        self.is_rigid = np.isin(np.arange(len(position)), self.pairs[:, 0])

    def _from_the_bodies_out(self, links: dict[int, tuple[int, Entry]]) -> list[int]:
        follows, depth = self.leader != np.arange(len(self.leader)), np.zeros(len(self.leader), np.int64)
        depth, root = depth + follows, self.leader
        for _ in range(len(root).bit_length()):
            depth, root = depth + depth[root], root[root]
        for node in (node for node, (body, _) in links.items() if follows[root[node]] or body == node):
            raise links[node][1].error("these links go round in a circle. Remove one.")
        return [node for node in np.argsort(depth, kind="stable").tolist() if follows[node] and links]

    def pass_on(self, acted_on: np.ndarray, pushed: np.ndarray) -> None:
        """What `pushed` [nodes, 3] a carried point along an axis turns its body, if it has an arm."""
        for node in reversed(self.order):
            leader = self.leader[node]
            pushed[leader] |= pushed[node]
            if self.is_rigid[node]:
                acted_on[leader, 3:] |= acted_on[node, 3:] | (pushed[node] @ self.arms[node])

    def hold(self, held: np.ndarray) -> None:
        """A carried point is held where its body cannot move it."""
        for node in self.order:
            leader = held[self.leader[node]]
            held[node, :3] = leader[:3] & ~(self.is_rigid[node] & (self.arms[node] @ ~leader[3:]))
            held[node, 3:] = leader[3:] if self.is_rigid[node] else held[node, 3:]
