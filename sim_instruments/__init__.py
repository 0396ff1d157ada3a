"""A lab in software: a scene, a rig, and servers that speak each family's wire protocol.

It is an independent witness. It shares no channel model with `processing`, and no command strings
or kinematics with `drivers` or `acquisition`, so that a mistake cannot cancel itself.
"""
