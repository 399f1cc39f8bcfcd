# The layout that all drivers share, so that a PLC program does not care which BMS is behind it.
# Addresses are those on the wire, from 0. docs/reference/maps.md explains the fields.
format: 1
include: [estimates]
mirror_inputs: true

input_registers:
  # Status: always readable, also while the BMS is silent.
  - {address: 0, name: link, source: gateway.link, description: Link to the BMS,
     enum: {0: offline, 1: connecting, 2: online}}
  - {address: 1, name: data_valid, source: gateway.data_valid,
     description: "1 while all cells, modules and events are fresh"}
  - {address: 2, name: heartbeat, source: gateway.heartbeat,
     description: "Counts polls, from 65534 round to 0"}
  - {address: 3, name: data_age, source: gateway.data_age, scale: 0.1, unit: s,
     description: Age of the measurements}
  - {address: 4, name: last_write, source: gateway.last_write,
     description: "Result of the last write, as its exception code; 5 while an acknowledged one goes on",
     enum: {0: confirmed, 2: bad_address, 3: bad_value, 4: refused, 5: under_way, 6: busy,
            11: no_answer}}
  - {address: 5, name: link_fault, source: gateway.link_fault, description: Why the link is down,
     enum: {0: none, 1: port_missing, 2: port_denied, 3: port_busy, 4: port_failed, 5: silent,
            6: garbled, 7: looped_back, 8: babbling}}
  - {address: 6, name: stale_parts, source: gateway.stale_parts,
     description: "What is stale: bit 0 cells, 1 modules, 2 events, 3 config, 4 data, 5 state of charge"}
  - {address: 10, name: polls, source: gateway.polls, type: uint32,
     description: Polls that brought data}
  - {address: 12, name: bms_requests, source: gateway.requests, type: uint32,
     description: Frames sent to the BMS}
  - {address: 14, name: bms_timeouts, source: gateway.timeouts, type: uint32,
     description: Frames that the BMS did not answer in time}
  - {address: 16, name: bms_bad_replies, source: gateway.bad_replies, type: uint32,
     description: Replies that were damaged or made no sense}
  - {address: 18, name: outages, source: gateway.outages, type: uint32,
     description: Times that the link went down}
  - {address: 20, name: writes, source: gateway.writes, type: uint32,
     description: Settings changed in the BMS and confirmed}
  - {address: 22, name: failed_writes, source: gateway.failed_writes, type: uint32,
     description: Writes answered with an exception}
  - {address: 24, name: uptime, source: gateway.uptime, type: uint32, unit: s,
     description: Time since the gateway started}
  - {address: 30, name: driver, source: gateway.driver, type: string, length: 4,
     description: The battery's driver}
  - {address: 40, name: test_uint32, value: 0x12345678, type: uint32,
     description: "Always 0x12345678 (305419896), to find a master's word order"}
  - {address: 42, name: test_float32, value: 1234.5, type: float32,
     description: "Always 1234.5, to find a master's word order"}

  # The pack.
  - {address: 100, name: pack_modules, source: pack.modules, description: Number of modules}
  - {address: 101, name: pack_cells, source: pack.cells, description: Number of cells}
  - {address: 102, name: pack_voltage, source: pack.voltage, type: uint32, scale: 0.001, unit: V,
     description: Pack voltage}
  - {address: 104, name: pack_current, source: pack.current, type: int32, scale: 0.001, unit: A,
     description: "Pack current, positive when charging"}
  - {address: 106, name: pack_power, source: pack.power, type: int32, unit: W,
     description: "Pack power, positive when charging"}
  - {address: 108, name: cell_min, source: pack.cell_min, scale: 0.001, unit: V,
     description: Lowest cell voltage}
  - {address: 109, name: cell_max, source: pack.cell_max, scale: 0.001, unit: V,
     description: Highest cell voltage}
  - {address: 110, name: cell_spread, source: pack.cell_spread, scale: 0.001, unit: V,
     description: Highest less lowest cell voltage}
  - {address: 111, name: cell_min_number, source: pack.cell_min_number,
     description: Number of the lowest cell}
  - {address: 112, name: cell_max_number, source: pack.cell_max_number,
     description: Number of the highest cell}
  - {address: 113, name: temperature_min, source: pack.temperature_min, type: int16, scale: 0.1,
     unit: °C, description: Lowest temperature}
  - {address: 114, name: temperature_max, source: pack.temperature_max, type: int16, scale: 0.1,
     unit: °C, description: Highest temperature}
  - {address: 115, name: active_events, source: pack.active_events,
     description: "Number of active events, mapped or not"}
  - {address: 116, name: soc, source: pack.soc, scale: 0.1, unit: "%",
     description: "State of charge: the BMS's own, else the estimate"}
  - {address: 117, name: alarms, source: pack.alarms, added: true,
     description: "Bit 0 overvoltage, 1 undervoltage, 2 charge overcurrent, 3 discharge overcurrent
       or short circuit, 4 hot, 5 cold, 6 imbalance, 7 low charge, 8 sensor, 9 switch, 15 other"}
  - {address: 118, name: warnings, source: pack.warnings, added: true,
     description: The same bits for what does not yet stop the current}
  - {address: 119, name: switches, source: pack.switches, added: true,
     description: "Bit 0 charging is possible, bit 1 discharging is"}

  # What a charger or an inverter should keep to. A current limit is never held while stale.
  - {address: 120, name: charge_voltage_limit, source: limit.charge_voltage, type: uint32,
     scale: 0.001, unit: V, added: true, description: Charge no higher than this}
  - {address: 122, name: discharge_voltage_limit, source: limit.discharge_voltage, type: uint32,
     scale: 0.001, unit: V, added: true, description: Discharge no lower than this}
  - {address: 124, name: charge_current_limit, source: limit.charge_current, type: uint32,
     scale: 0.001, unit: A, added: true, description: The most current in}
  - {address: 126, name: discharge_current_limit, source: limit.discharge_current, type: uint32,
     scale: 0.001, unit: A, added: true, description: "The most current out, also positive"}
  - {address: 128, name: charge_limit_rule, source: limit.charge_rule, added: true,
     description: What sets the charge current limit,
     enum: &rules {0: no_data, 1: ceiling, 2: cell_voltage, 3: cold, 4: hot, 5: switch, 6: alarm,
                   7: bms_trip, 8: bms_limit, 9: recovering, 10: no_probe, 11: trips_unknown,
                   14: last_known, 15: uneven_share}}
  - {address: 129, name: discharge_limit_rule, source: limit.discharge_rule, added: true,
     description: What sets the discharge current limit, enum: *rules}
  - {address: 130, name: packs, source: bank.packs, added: true,
     description: "Packs in this bank, or 1 for a battery; always readable"}
  - {address: 131, name: fresh_packs, source: bank.fresh_packs, added: true,
     description: How many of them are fresh; always readable}

  # Modules.
  - {address: 210, name: "module_{m}_cells", source: "module.{m}.cells",
     repeat: &modules {m: {count: 64, stride: 10}}, description: "Number of cells in module {m}"}
  - {address: 211, name: "module_{m}_temperature", source: "module.{m}.temperature", type: int16,
     scale: 0.1, unit: °C, repeat: *modules, description: "Temperature of module {m}"}
  - {address: 212, name: "module_{m}_current", source: "module.{m}.current", type: int32,
     scale: 0.001, unit: A, repeat: *modules, description: "Current of module {m}"}
  - {address: 214, name: "module_{m}_voltage", source: "module.{m}.voltage", type: uint32,
     scale: 0.001, unit: V, repeat: *modules, description: "Voltage of module {m}"}
  - {address: 216, name: "module_{m}_cell_min", source: "module.{m}.cell_min", scale: 0.001,
     unit: V, repeat: *modules, description: "Lowest cell voltage of module {m}"}
  - {address: 217, name: "module_{m}_cell_max", source: "module.{m}.cell_max", scale: 0.001,
     unit: V, repeat: *modules, description: "Highest cell voltage of module {m}"}

  # Cells: through the whole pack for block reads, and by module for addresses that stay put.
  - address: 1001
    name: cell_{n}_voltage
    source: cell.{n}.voltage
    scale: 0.001
    unit: V
    repeat: {n: {count: 999, stride: 1}}
    description: Cell {n} of the pack
  - address: 3101
    name: module_{m}_cell_{c}_voltage
    source: module.{m}.cell.{c}.voltage
    scale: 0.001
    unit: V
    repeat: {m: {count: 64, stride: 100}, c: {count: 99, stride: 1}}
    description: Cell {c} of module {m}

# A driver's events begin at 16, and each has its latched twin 500 higher.
discrete_inputs:
  - {address: 0, name: data_valid_bit, source: gateway.data_valid,
     description: "All cells, modules and events are fresh; always readable"}
  - {address: 1, name: any_event, source: pack.any_event, description: Some event is active}
  - {address: 2, name: probe_lost, source: event.probe_lost, added: true,
     description: A temperature probe that worked is gone}
  - {address: 502, name: probe_lost_latched, source: latched.probe_lost, added: true,
     description: Latched twin of 2}
  - {address: 4, name: address_conflict, source: event.address_conflict, added: true,
     description: Two packs answer at this address}
  - {address: 504, name: address_conflict_latched, source: latched.address_conflict, added: true,
     description: Latched twin of 4}
  - {address: 5, name: second_host, source: event.second_host, added: true,
     description: Another host sends requests on this line}
  - {address: 505, name: second_host_latched, source: latched.second_host, added: true,
     description: Latched twin of 5}
  - {address: 501, name: any_event_latched, source: gateway.any_latched,
     description: Some event has been active since the latches were cleared}

coils:
  - {address: 500, name: clear_latched, source: gateway.clear_latched, writable: true,
     description: "Write 1 to clear the latched events, and to release what is last known"}
