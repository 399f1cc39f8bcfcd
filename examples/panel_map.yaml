# A small map of its own for an HMI panel that wants floats, low word first, from address 0.
format: 1
word_order: little
holding_registers:
  - {address: 0, name: volts, source: pack.voltage, type: float32, unit: V}
  - {address: 2, name: amps, source: pack.current, type: float32, unit: A}
  - address: 4
    name: alarms
    bits: {0: pack.any_event, 1: [event.FET O.T.P, event.PCB O.T.P]}
  - {address: 5, name: can_mode, source: config.can-mode, enum: {0: OFF, 1: DRONECAN, 2: CYPHAL}}
  - {address: 6, name: overvoltage, source: config.v-cell-ov, type: float32, unit: V,
     writable: true, min: 3.9, max: 4.2}
  - address: 10
    name: cell_{n}_volts
    source: cell.{n}.voltage
    type: float32
    unit: V
    repeat: {n: {count: 16, stride: 2}}
