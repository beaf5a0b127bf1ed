# The plant that `ferrule demo` runs. It names twins (`sim.`), so it needs a simulated run.
version: 1

buses:
  can: { protocol: br-can, socketcan: can0 }
  pnet: { protocol: pnet, serial: /dev/ttyS1 }
  ring: { protocol: interbus, modbus: { address: "127.0.0.1:1502", inputs: 0, outputs: 0 } }

devices:
  rack:
    type: EX470
    bus: can
    node: 1
    modules:
      - type: AF101
        slots: [{ type: AT664, sensor: J }, AI351, AO352]
      - DM435
      - { type: DO435, outputs: [3, 4] }
  valves:
    type: PD3120
    bus: pnet
    node: 33
    channels:
      1: { function: output, feedback_a: 2, feedback_time: 2s }
      2: { function: input }
  sorter: { type: QPR346-00, bus: ring, position: 1 }
  belt: { type: QPR346-21, soft: true, program: conveyor.qpr }
  coupler:
    type: 88QT02
    soft: true
    temperature_inputs:
      0: { range: 300, limits: [{ max: 63, hysteresis: HY1 }, { min: 57, hysteresis: HY1 }], threshold: 1.56 }

tags:
  oven.temperature: { from: rack.m1.s1.ai1, description: Oven zone 1 }
  oven.pressure:
    from: rack.m1.s2.ai1
    scale: { from: [0, 10], to: [0, 16] }
    unit: bar
  oven.setpoint: { type: f32, initial: 180, min: 0, max: 400, unit: °C }
  oven.too_hot: { expr: oven.temperature > oven.setpoint + 10 }
  oven.vent: { expr: oven.pressure > 5 }
  fan.speed: { from: rack.m1.s3.ao1, min: 0, max: 10 }
  belt.enable: { type: bool, initial: true }

  # The process behind the twins' inputs. `ferrule demo` writes the clock.
  demo.seconds: { type: f64, unit: s, description: "The demo's clock; force it to pause the process" }
  demo.heat:
    expr: "oven.setpoint - 2 * sim.rack.m1.s3.ao1 + lookup(demo.seconds % 30, [[0, -15], [15, 15], [30, -15]])"
  demo.pressure:
    expr: "lookup(demo.seconds % 8, [[0, 2], [6, 6], [8, 2]])"
  demo.part_at_end: { expr: demo.seconds % 5 >= 3.5 }
  demo.valve_stuck: { type: bool, description: "Write true, and the vent valve's feedback fails" }
  demo.valve_open: { expr: sim.valves.ch1.out and not demo.valve_stuck }

links:
  sim.rack.m1.s1.ai1: { from: demo.heat, fallback: 165 }
  sim.rack.m1.s2.ai1: demo.pressure
  sim.rack.m2.di1: demo.part_at_end
  rack.m3.do3: oven.too_hot
  belt.from_bm1: belt.enable
  belt.i3: rack.m2.di1
  rack.m2.do1: belt.q1
  sim.sorter.i1: demo.part_at_end
  valves.ch1.out: oven.vent
  coupler.ti0: oven.temperature
  sim.valves.ch2.in: { from: demo.valve_open, fallback: false }

modbus:
  - unit: 1
    coils:
      0: belt.enable
      1: rack.m2.do2..8
    discrete_inputs:
      0: rack.m2.di1..8
      8: oven.too_hot
    input_registers:
      0: oven.temperature
      2: { tag: oven.pressure, type: i16, scale: 0.01 }
      3: belt.actual
      4: valves.ch2.counter
      6: valves.ch1.error
      7: coupler.reg0..1
    holding_registers:
      0: oven.setpoint
      2: fan.speed
  - unit: 2
    discrete_inputs: { 0: rack.online, 1: sorter.online, 2: valves.online }
    input_registers: { 0: { tag: oven.pressure, field: quality } }
