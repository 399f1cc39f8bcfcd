# Every measurement once more, as float32 in real units, added to the driver's layout.
# No value is NaN. For swapped words, write a map with `include: [float]` and `word_order: little`.
# It begins at 50000, as lower addresses are taken, free for users, or look like PLC references.
format: 1
include: [driver]

input_registers:
  # The pack.
  - {address: 50000, name: f_pack_voltage, source: pack.voltage, type: float32, unit: V,
     description: Pack voltage}
  - {address: 50002, name: f_pack_current, source: pack.current, type: float32, unit: A,
     description: "Pack current, positive when charging"}
  - {address: 50004, name: f_pack_power, source: pack.power, type: float32, unit: W,
     description: "Pack power, positive when charging"}
  - {address: 50006, name: f_soc, source: pack.soc, type: float32, unit: "%",
     description: "State of charge: the BMS's own, else the estimate"}
  - {address: 50008, name: f_cell_min, source: pack.cell_min, type: float32, unit: V,
     description: Lowest cell voltage}
  - {address: 50010, name: f_cell_max, source: pack.cell_max, type: float32, unit: V,
     description: Highest cell voltage}
  - {address: 50012, name: f_cell_mean, source: pack.cell_mean, type: float32, unit: V,
     description: Mean cell voltage}
  - {address: 50014, name: f_cell_spread, source: pack.cell_spread, type: float32, unit: V,
     description: Highest less lowest cell voltage}
  - {address: 50016, name: f_temperature_min, source: pack.temperature_min, type: float32, unit: °C,
     description: Lowest temperature}
  - {address: 50018, name: f_temperature_max, source: pack.temperature_max, type: float32, unit: °C,
     description: Highest temperature}
  - {address: 50020, name: f_soh, source: pack.soh, type: float32, unit: "%",
     description: "State of health: the BMS's own, else the estimate"}
  - {address: 50022, name: f_capacity_ah, source: pack.capacity_ah, type: float32, unit: Ah,
     description: Capacity when full}
  - {address: 50024, name: f_remaining_ah, source: pack.remaining_ah, type: float32, unit: Ah,
     description: "Charge left: the BMS's own, else the estimate"}
  - {address: 50026, name: f_cell_temperature_min, source: pack.cell_temperature_min, type: float32,
     unit: °C, added: true, description: Lowest temperature of the cells}
  - {address: 50028, name: f_cell_temperature_max, source: pack.cell_temperature_max, type: float32,
     unit: °C, added: true, description: Highest temperature of the cells}
  - {address: 50030, name: f_cell_temperature_mean, source: pack.cell_temperature_mean,
     type: float32, unit: °C, added: true, description: Mean temperature of the cells}
  - {address: 50032, name: f_mosfet_temperature, source: pack.mosfet_temperature, type: float32,
     unit: °C, added: true, description: Temperature of the MOSFETs}

  # Limits. A current limit reads 0 while the data is stale.
  - {address: 50100, name: f_charge_voltage_limit, source: limit.charge_voltage, type: float32,
     unit: V, description: Charge no higher than this}
  - {address: 50102, name: f_discharge_voltage_limit, source: limit.discharge_voltage,
     type: float32, unit: V, description: Discharge no lower than this}
  - {address: 50104, name: f_charge_current_limit, source: limit.charge_current, type: float32,
     unit: A, description: The most current in}
  - {address: 50106, name: f_discharge_current_limit, source: limit.discharge_current,
     type: float32, unit: A, description: "The most current out, also positive"}

  # Estimates.
  - {address: 50200, name: f_estimate_soc, source: estimate.soc, type: float32, unit: "%",
     description: Estimated state of charge of the weakest cell}
  - {address: 50202, name: f_estimate_soc_uncertainty, source: estimate.soc_uncertainty,
     type: float32, unit: "%",
     description: "95 % bound on the error of the state of charge, either way"}
  - {address: 50204, name: f_estimate_remaining_ah, source: estimate.remaining_ah, type: float32,
     unit: Ah, description: Charge left until the weakest cell is empty}
  - {address: 50206, name: f_estimate_remaining_wh, source: estimate.remaining_wh, type: float32,
     unit: Wh, description: Energy left until the weakest cell is empty}
  - {address: 50208, name: f_estimate_time_to_empty, source: estimate.time_to_empty, type: float32,
     unit: s, description: At the last minute's mean current; no value unless discharging}
  - {address: 50210, name: f_estimate_time_to_full, source: estimate.time_to_full, type: float32,
     unit: s, description: At the last minute's mean current; no value unless charging}
  - {address: 50212, name: f_estimate_ah_in, source: estimate.ah_in, type: float32, unit: Ah,
     description: Total charge taken in}
  - {address: 50214, name: f_estimate_ah_out, source: estimate.ah_out, type: float32, unit: Ah,
     description: Total charge given out}
  - {address: 50216, name: f_estimate_wh_in, source: estimate.wh_in, type: float32, unit: Wh,
     description: Total energy taken in}
  - {address: 50218, name: f_estimate_wh_out, source: estimate.wh_out, type: float32, unit: Wh,
     description: Total energy given out}
  - {address: 50220, name: f_estimate_rated_capacity, source: estimate.rated_capacity,
     type: float32, unit: Ah, description: The pack's capacity according to the settings}
  - {address: 50222, name: f_estimate_capacity, source: estimate.capacity, type: float32, unit: Ah,
     description: Capacity measured over the last deep charge or discharge}
  - {address: 50224, name: f_estimate_soh, source: estimate.soh, type: float32, unit: "%",
     description: "State of health: measured over rated capacity"}
  - {address: 50226, name: f_estimate_soh_uncertainty, source: estimate.soh_uncertainty,
     type: float32, unit: "%",
     description: "95 % bound on the error of the state of health, either way"}
  - {address: 50228, name: f_estimate_worst_resistance, source: estimate.worst_resistance,
     type: float32, unit: ohm, description: Internal resistance of that cell}
  - {address: 50230, name: f_estimate_mean_resistance, source: estimate.mean_resistance,
     type: float32, unit: ohm, description: Mean internal resistance of the cells}

  # Modules, at 51000 + 20 m.
  - {address: 51020, name: "f_module_{m}_voltage", source: "module.{m}.voltage", type: float32,
     unit: V, repeat: &modules {m: {count: 64, stride: 20}}, description: "Voltage of module {m}"}
  - {address: 51022, name: "f_module_{m}_current", source: "module.{m}.current", type: float32,
     unit: A, repeat: *modules, description: "Current of module {m}"}
  - {address: 51024, name: "f_module_{m}_temperature", source: "module.{m}.temperature",
     type: float32, unit: °C, repeat: *modules, description: "Temperature of module {m}"}
  - {address: 51026, name: "f_module_{m}_cell_min", source: "module.{m}.cell_min", type: float32,
     unit: V, repeat: *modules, description: "Lowest cell voltage of module {m}"}
  - {address: 51028, name: "f_module_{m}_cell_max", source: "module.{m}.cell_max", type: float32,
     unit: V, repeat: *modules, description: "Highest cell voltage of module {m}"}

  # Cells, at 53000 + 2 n, 55000 + 2 n and 56000 + 100 m + 2 c.
  - {address: 53002, name: "f_cell_{n}_voltage", source: "cell.{n}.voltage", type: float32, unit: V,
     repeat: {n: {count: 999}}, description: "Cell {n} of the pack"}
  - {address: 55002, name: "f_cell_{n}_resistance", source: "estimate.cell.{n}.resistance",
     type: float32, unit: ohm, repeat: {n: {count: 398}},
     description: "Internal resistance of cell {n}"}
  - {address: 56102, name: "f_module_{m}_cell_{c}_voltage", source: "module.{m}.cell.{c}.voltage",
     type: float32, unit: V, repeat: {m: {count: 64, stride: 100}, c: {count: 49}},
     description: "Cell {c} of module {m}"}
