# As `piggo place` would, from the nominal model and the band of its loads.
_target_: piggo.systems.placement.optimal
band: ${oc.select:system.band,null}  # Hz; null is up to the tenth mode
