# A scenario for interbus.yaml. Run it: ferrule test interbus.yaml tests/interbus.yaml
steps:
  # The belt runs while the PLC enables it and the limit switch is free.
  - modbus: { coils: { 0: true } }
  - { expect: { sim.valves.out0.b0: true }, in: 1s }
  - set: { sim.valves.in0.b0: true }
  - { expect: { sim.valves.out0.b0: false }, in: 1s }

  # A QPR that is stopped leaves its outputs alone.
  - command: { device: belt, name: stop }
  - set: { sim.valves.in0.b0: false }
  - { expect: { sim.valves.out0.b0: false }, for: 5s }
  - command: { device: belt, name: start }
  - { expect: { sim.valves.out0.b0: true }, in: 1s }
