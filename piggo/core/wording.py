"""Channels, loads and edges in words."""

from collections.abc import Sequence

from piggo.core.structure import AMBIENT, SPREAD, Channel, Structure


def _axis(structure: Structure, direction: int) -> str:
    return f"{'along' if direction < structure.dim else 'about'} {structure.directions[direction][-1]}"


def _direction(structure: Structure, channel: Channel) -> str:
    if channel.vector:
        return f"along ({', '.join(f'{x:.3g}' for x in channel.vector)})"
    return _axis(structure, channel.direction)


def _place(structure: Structure, channel: Channel) -> str:
    names = structure.node_names
    if channel.beam and structure.linear:
        index, at, y, z, component = channel.beam
        detail = f"y = {y:g} m" + f", z = {z:g} m" * (structure.dim == 3) if channel.kind == "strain" else component
        return f"of beam {structure.linear.beams.names[index]}, at {at:g} of its length ({detail})"
    if channel.edge >= 0:
        return f"of {structure.edge_names[channel.edge]}"
    words = [_direction(structure, channel)] if channel.direction >= 0 else []
    if channel.kind == SPREAD:
        words.append(f"on {len(channel.nodes)} nodes")
    elif channel.between:
        words.append("between " + " and ".join(names[node] for node in channel.between))
    elif channel.node >= 0 or channel.nodes:
        words.append("at " + ", ".join(names[node] for node in channel.nodes or [channel.node]))
    return " ".join(words)


def described(structure: Structure, channel: Channel) -> str:
    """As in "acceleration along x at roof"."""
    if channel.kind == AMBIENT:
        return "forces, anywhere"
    return f"{'forces' if channel.kind == SPREAD else channel.kind.replace('_', ' ')} {_place(structure, channel)}"


def edge_label(structure: Structure, edge: int) -> str:
    """Its name, with its group and any direction: "soil (seabed-foot, about z)"."""
    direction = structure.linear.edge_direction[edge] if structure.linear else -1
    name, group = structure.edge_names[edge], structure.group_of_edges[edge]
    name += f", {_axis(structure, direction)}" if direction >= 0 else ""
    return f"{group} ({name})" if group else name


def in_words(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
