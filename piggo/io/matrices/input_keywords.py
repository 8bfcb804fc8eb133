"""The keywords of Abaqus and CalculiX decks that move no node and turn no axis. Blanks in a keyword do not count."""

import re


def _any_of(words: str) -> str:
    return "|".join(word.strip().replace(" ", "") for word in words.split(","))


# Their nodes may lose their rows, without being held.
CONSTRAINTS = re.compile(
    _any_of("""
    equation, mpc, rigid body, coupling, kinematic, distributing, kinematic coupling, distributing coupling, tie,
    embedded element, shell to solid coupling, retained nodal dofs, substructure generate, fastener, transform
    """)
)
# Their effect, if any, is in the matrices already.
_BEGIN_WITH = _any_of("""
    acoustic, amplitude, anisotropic, beam, biaxial, brittle, cap, cast iron, clay, cohesive, concrete, conductivity,
    connector, contact, creep, crushable foam, cyclic hardening, damage, damping, dashpot, deformation plasticity,
    density, depvar, dielectric, distribution, drucker prager, elastic, elcopy, electrical, elgen, elset, eos,
    expansion, fabric, fail, fastener property, film, filter, fluid, foundation, friction, gap, gasket, heading,
    heat, hourglass, hyper, hypoelastic, hysteresis, inelastic, initial conditions, integrated output, joint, joule,
    latent, low density foam, magnetic, mass, material, matrix, membrane, mohr coulomb, mullins, nodal thickness,
    nonstructural mass, normal, orientation, permeability, physical constants, piezoelectric, planar test, plastic,
    porous, potential, preprint, rate dependent, rebar, release, restart, rigid surface, rotary inertia, section,
    shear, shell, simple shear, solid, specific, spring, substructure property, surface, swelling, tension, time points,
    transverse shear, trs, uel property, uniaxial, unit system, user, visco, volumetric, axial, torque, m1, m2,
    centroid, thermal expansion, frame section, truss, loading data, unloading data, clearance, display body,
    constraint controls, property table, parameter table, table collection, event series, field, temperature,
    cload, dload, dsload, radiate, no analysis, base motion, psd-definition, spectrum, tensile, compression
    """)
SKIPPED = re.compile(
    f"(?:{_BEGIN_WITH}).*|.*(?:output|print|file|section|controls|behaviou?r)|(?:end)?(?:assembly|step)"
)
