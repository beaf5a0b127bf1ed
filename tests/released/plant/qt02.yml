devices:
  coupler:
    type: 88QT02
    soft: true
    plausibility: false
    acknowledgements: true
    analog_inputs:
      0: { limits: [{ max: 80, hysteresis: HY2 }, { min: 10 }, { max: 90, hysteresis: HY3 }, { min: 5, hysteresis: HY4 }], threshold: 1.56 }
    temperature_inputs:
      2: { sensor: K, range: 600, junction: 20, limits: [{ max: 63, hysteresis: HY1 }] }
      4: { sensor: PT100, range: 150 }
      6: { range: 300 }
    binary_inputs: { 8: EB10, 10: EB11 }
    counters: { 18: { bits: 32, mode: binary }, 22: { bits: 16, mode: code-conversion } }
    analog_outputs:
      0: { from: reg0, range: [50, 100] }
    binary_outputs:
      1: { from: rx0, bits: { 15: reg1.b3 } }
