"""The contents of a structure file, built in OpenSees: a truth that shares no code with PiGGO."""

import math

import numpy as np
import openseespy.opensees as ops
from frames import sensor

SPRINGS = 10_000  # their first tag


class Built:
    """`material` gives an edge's OpenSees material, and `scatter` a factor on each beam's modulus and node's mass."""

    def __init__(self, description, material=lambda edge: ("Elastic", edge["stiffness"]), scatter=lambda: 1.0):
        self.description, nodes = description, description["nodes"]
        self.dim = len(next(iter(nodes.values()))["at"])
        self.directions = ["x", "y", "rz"] if self.dim == 2 else ["x", "y", "z", "rx", "ry", "rz"]
        self.tag, self.beam = {name: tag for tag, name in enumerate(nodes, 1)}, {}
        ops.wipe()
        ops.model("basic", "-ndm", self.dim, "-ndf", len(self.directions))
        for name, node in nodes.items():
            ops.node(self.tag[name], *map(float, node["at"]))
            turning = np.atleast_1d(node.get("inertia", [0.0] * (len(self.directions) - self.dim)))
            mass = node.get("mass", 0.0)
            masses = (
                [mass.get(axis, 0.0) for axis in "xyz"[: self.dim]] if isinstance(mass, dict) else [mass] * self.dim
            )
            ops.mass(self.tag[name], *np.multiply(scatter(), masses), *turning)
            if fixed := node.get("fixed"):
                ops.fix(self.tag[name], *(int(fixed is True or way in fixed) for way in self.directions))
        for name in (name for name in nodes if "tied_to" in nodes[name]):
            ops.equalDOF(self.tag[nodes[name]["tied_to"]], self.tag[name], *range(1, self.dim + 1))
        for name in (name for name in nodes if "rigid_to" in nodes[name]):
            ops.rigidLink("beam", self.tag[nodes[name]["rigid_to"]], self.tag[name])
        for tag, (name, beam) in enumerate(description["beams"].items(), 1):
            self._add_beam(tag, name, beam, scatter())
        for tag, edge in enumerate(description.get("edges", []), SPRINGS):
            kind, *values = material(edge)
            ops.uniaxialMaterial(kind, tag, *values)
            self._add_spring(tag, edge)
        ops.constraints("Transformation")

    def _add_beam(self, tag, name, beam, factor):
        own = self.description["sections"][beam["section"]]
        ends, modulus = [self.tag[end] for end in beam["between"]], factor * own["E"]
        span = np.subtract(ops.nodeCoord(ends[1]), ops.nodeCoord(ends[0]))
        transformation = "PDelta" if "gravity" in self.description else "Linear"
        ops.geomTransf(transformation, tag, *(np.cross(span, beam["y_axis"]) if self.dim == 3 else ()))
        more = [factor * own["G"], own["J"], own["Iy"]] if self.dim == 3 else []
        mass = "-mass", own["density"] * own["area"], "-cMass"
        if "shear_area" in own:
            areas = np.resize(own["shear_area"], self.dim - 1).tolist()
            sizes = own["area"], *more[1:], own["Iz"], *areas
            ops.element("ElasticTimoshenkoBeam", tag, *ends, modulus, factor * own["G"], *sizes, tag, *mass)
        else:
            ops.element("elasticBeamColumn", tag, *ends, own["area"], modulus, *more, own["Iz"], tag, *mass)
        self.beam[name] = tag, modulus, own

    def _add_spring(self, tag, edge):
        ends = [self.tag[end] for end in edge["between"]]
        if "direction" not in edge:
            length = np.linalg.norm(np.subtract(*map(ops.nodeCoord, ends)))
            ops.element("Truss", tag, *ends, length, tag)
            return
        anchor = ends[0]
        if ops.nodeCoord(ends[0]) != ops.nodeCoord(ends[1]):  # from the ground, which may be anywhere
            ops.node(anchor := tag, *ops.nodeCoord(ends[1]))
            ops.fix(anchor, *[1] * len(self.directions))
        ops.element("zeroLength", tag, anchor, ends[1], "-mat", tag, "-dir", self.way(edge["direction"]))

    def way(self, direction):
        return self.directions.index(direction) + 1

    def frequencies(self, count):
        return np.sqrt(ops.eigen(count)) / (2 * np.pi)

    def weigh(self):
        """Put the structure under its `gravity`."""
        axis = int(np.abs(self.description["gravity"]).argmax())
        self.deflect({(None, self.directions[axis]): -self.description["gravity"][axis]}, {}, "Newton")
        ops.wipeAnalysis()
        ops.constraints("Transformation")
        return self

    def read(self, channel):
        """Motion is relative to the ground."""
        if "between" in channel:
            first, last = (self.read(sensor(channel["kind"], end, channel["direction"])) for end in channel["between"])
            return last - first
        if isinstance(vector := channel.get("direction"), list):
            along = [self.read(channel | {"direction": axis}) for axis in self.directions[: self.dim]]
            return np.dot(along, vector) / np.linalg.norm(vector)
        if "node" in channel:
            of_node = {"displacement": ops.nodeDisp, "velocity": ops.nodeVel, "acceleration": ops.nodeAccel}
            return of_node[channel["kind"]](self.tag[channel["node"]], self.way(channel["direction"]))
        tag, modulus, own = self.beam[channel["beam"]]
        ends, at = np.reshape(ops.eleResponse(tag, "localForce"), (2, -1)), channel.get("at", 0.5)
        names = ["axial", "shear_y", "shear_z", "torque", "moment_y", "moment_z"]
        forces = dict(zip(names if self.dim == 3 else [*names[:2], names[-1]], at * ends[1] - (1 - at) * ends[0]))
        if channel["kind"] == "member_force":
            return forces[channel.get("component", "axial")]
        bending = -channel["y"] * forces["moment_z"] / own["Iz"]
        bending += channel["z"] * forces["moment_y"] / own["Iy"] if "z" in channel else 0.0
        return (forces["axial"] / own["area"] + bending) / modulus

    def _masses(self):
        """By node, with half of each beam's."""
        masses = {tag: ops.nodeMass(tag, 1) for tag in self.tag.values()}
        for tag, _, own in self.beam.values():
            for end in (ends := ops.eleNodes(tag)):
                masses[end] += own["density"] * own["area"] * math.dist(*map(ops.nodeCoord, ends)) / 2
        return masses

    def _load(self, forces, step):
        """The ground acts through forces, since OpenSees's UniformExcitation counts a 2-D beam's mass twice."""
        for tag, ((node, direction), history) in enumerate(forces.items(), 1):
            ops.timeSeries("Path", tag, "-dt", step, "-values", *history, 0.0)
            ops.pattern("Plain", tag, tag)
            for place, mass in self._masses().items() if node is None else [(self.tag[node], -1.0)]:
                ops.load(place, *(-mass * (way == direction) for way in self.directions))

    def move_supports(self, motions, step, every, channels, stiffness_damping, is_linear=True):
        """Under {(node, direction): (displacement, velocity, acceleration)}. Motion is then absolute."""
        ops.rayleigh(0.0, 0.0, stiffness_damping, 0.0)
        ops.pattern("MultipleSupport", 1)
        for index, ((node, direction), histories) in enumerate(motions.items()):
            for tag, history in enumerate(histories, 3 * index + 1):
                ops.timeSeries("Path", tag, "-dt", step, "-values", *history, history[-1])
            ops.groundMotion(index + 1, "Plain", "-disp", 3 * index + 1, "-vel", 3 * index + 2, "-accel", 3 * index + 3)
            ops.remove("sp", self.tag[node], self.way(direction))
            ops.imposedMotion(self.tag[node], self.way(direction), index + 1)
        return self._run(len(histories[0]), step, every, channels, is_linear)

    def _prepare(self):
        ops.constraints("Transformation")
        ops.numberer("RCM")
        ops.system("BandGeneral")
        ops.test("NormDispIncr", 1e-10, 50)

    def deflect(self, forces, channels, algorithm="Linear"):
        """Statically, under {(node, direction): force}."""
        self._load({place: [0.0, force, force] for place, force in forces.items()}, 1.0)
        self._prepare()
        ops.algorithm(algorithm)
        ops.integrator("LoadControl", 1.0)
        ops.analysis("Static")
        assert ops.analyze(1) == 0
        return {name: self.read(channel) for name, channel in channels.items()}

    def shake(self, forces, step, every, channels, ratio, is_linear=True):
        """Under {(node, direction): history}, where the node None is the ground. Each `every`th step is read, and
        Rayleigh's damping has this `ratio` in the first and third modes."""
        first, _, third = 2 * np.pi * self.frequencies(3)
        ops.wipeAnalysis()
        ops.rayleigh(2 * ratio * first * third / (first + third), 0.0, 2 * ratio / (first + third), 0.0)
        self._load(forces, step)
        found = self._run(len(next(iter(forces.values()))), step, every, channels, is_linear)
        for name, channel in channels.items():
            if channel["kind"] == "acceleration" and (None, channel["direction"]) in forces:
                found[name] += forces[None, channel["direction"]][::every]
        return found

    def _run(self, steps, step, every, channels, is_linear):
        self._prepare()
        ops.algorithm(*(("Linear", "-factorOnce") if is_linear else ("KrylovNewton",)))
        ops.integrator("Newmark", 0.5, 0.25)
        ops.analysis("Transient")
        rows = [[0.0] * len(channels)]
        for _ in range((steps - 1) // every):
            assert ops.analyze(every, step) == 0
            rows.append([self.read(channel) for channel in channels.values()])
        return dict(zip(channels, np.array(rows).T))
