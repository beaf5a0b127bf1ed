version: 1

tags:
  kept.bool: { type: bool, retain: true }
  kept.i16: { type: i16, retain: true }
  kept.u16: { type: u16, retain: true }
  kept.i32: { type: i32, retain: true }
  kept.u32: { type: u32, retain: true }
  kept.f32: { type: f32, retain: true, initial: 180, min: 0, max: 400, unit: °C, description: A setpoint }
  kept.f64: { type: f64, retain: true }
  kept.string: { type: string, retain: true, initial: none }
  oven.temperature: { from: rack.m1.s1.ai1, description: Oven zone 1 }
  oven.rounded: { from: rack.m1.s1.ai1, type: i16 }
  tank.level: { from: rack.m1.s2.ai1, scale: { from: [4, 20], to: [0, 100] }, unit: "%" }
  door.closed: { from: rack.m2.di1, invert: true }
  fan.speed: { from: rack.m1.s4.ao1, min: 0, max: 10, safe: 1 }
  oven.too_hot: { expr: oven.temperature > kept.f32 + 10 }
  ready: { expr: "door.closed and bit(kept.u16, 3) and not oven.too_hot || !kept.bool" }
  fan.demand: { expr: "ready ? lookup(oven.temperature, [[50, 0], [250, 10]]) : 0" }
  mixed: { expr: "if(ready, min(abs(kept.i16), 9) % 4, max(round(kept.f32 / 2), kept.u16 >> 1 & 7 | 8 ^ 1))", type: i32 }

links:
  fan.speed: fan.demand
  rack.m2.do1: { from: oven.too_hot, fallback: true }
  rack.m2.do5..8: rack.m2.di5..8
  block.out0.b0: belt.q1
  stand_in.m2.di1: valves.ch2.in
  coupler.ti6: oven.temperature

modbus:
  - unit: 1
    order: ABCD
    on_bad: exception
    coils: { 0: kept.bool, 1: { tag: kept.u16, bit: 3 } }
    discrete_inputs: { 0: rack.m2.di1..8, 16: valves.ch1..4.in }
    input_registers:
      0: oven.temperature
      2: { tag: tank.level, type: i16, scale: 0.01 }
      3: { tag: tank.level, field: quality }
      4: { tag: coupler.reg0..1, field: value }
    holding_registers:
      0: kept.i16
      1: kept.u16
      2: kept.i32
      4: { tag: kept.u32, order: CDAB }
      6: kept.f32
      8: { tag: kept.f64, type: f64 }
      12: kept.f64
  - unit: 2
    order: DCBA
    on_bad: last
    watchdog: 2s
    coils: { 0: rack.m3.do1..4 }
    holding_registers: { 0: sorter.target, 1: { tag: kept.u32, order: BADC }, 3: kept.i32 }
  - unit: 3
    on_bad: zero
    discrete_inputs: { 0: rack.online }
    input_registers: { 0: meter.flow, 2: kept.bool }
