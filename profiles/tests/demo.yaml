# A scenario for demo.yaml. Run it: ferrule test demo.yaml tests/demo.yaml
steps:
  - { expect: { oven.temperature: { value: 165, within: 0.5 }, sim.rack.m2.do1: true }, in: 1s }

  # A part reaches the end of the belt, and the pressure opens the vent.
  - set: { demo.seconds: 4.9 }
  - { expect: { sim.rack.m2.do1: false, sim.valves.ch1.out: true }, in: 1s }

  # The oven gets too hot.
  - set: { demo.seconds: 15 }
  - { expect: { sim.rack.m3.do3: true }, in: 1s }
  - expect_modbus: { unit: 1, discrete_inputs: { 8: true } }

  - set: { sim.rack.powered: false }
  - { expect: { oven.too_hot: { quality: bad }, sim.valves.ch1.out: false }, in: 5s }
  - expect_modbus: { unit: 2, discrete_inputs: { 0: [false, true, true] } }
