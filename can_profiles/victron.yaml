# For a Victron GX device. It must not be named PYLON: Victron would then lower the charge voltage,
# and raise a charge current limit of 0 to a quarter of the capacity.
format: 1
include: parts/alarm_pairs.yaml
bitrate: 500000
period: 1
frames:
  - id: 0x351
    name: limits
    signals:
      - {byte: 0, name: charge_voltage_limit, source: limit.charge_voltage, scale: 0.1, unit: V}
      - {byte: 2, name: charge_current_limit, source: limit.charge_current, type: int16, scale: 0.1,
         unit: A}
      - {byte: 4, name: discharge_current_limit, source: limit.discharge_current, type: int16,
         scale: 0.1, unit: A}
      - {byte: 6, name: discharge_voltage_limit, source: limit.discharge_voltage, scale: 0.1,
         unit: V}
  - id: 0x355
    name: charge
    length: 8
    signals:
      - {byte: 0, name: soc, source: pack.soc, round: down, unit: "%"}
      - {byte: 2, name: soh, source: pack.soh, max: 100, unit: "%", stale: last, absent: 100}
      - {byte: 4, name: soc_fine, source: pack.soc, scale: 0.01, round: down, unit: "%"}
  - id: 0x356
    name: measurements
    length: 8
    signals:
      - {byte: 0, name: voltage, source: pack.voltage, type: int16, scale: 0.01, unit: V}
      - {byte: 2, name: current, source: pack.current, type: int16, scale: 0.1, unit: A,
         description: Positive while charging}
      - {byte: 4, name: temperature, source: pack.cell_temperature_mean, type: int16, scale: 0.1,
         unit: °C, absent: omit}
  - id: 0x35E
    name: maker
    signals:
      - {byte: 0, name: maker, type: string, length: 8, value: BMS-MB}
  - id: 0x35F
    name: battery
    length: 8
    when_stale: send
    signals:
      - {byte: 4, name: capacity, source: pack.capacity_ah, unit: Ah, stale: last, absent: 0,
         description: 0 is Victron's unused field}
  - id: 0x372
    name: modules
    signals:
      - {byte: 0, name: online, source: bank.fresh_packs}
      - {byte: 2, name: blocking_charge, source: bank.blocking_charge}
      - {byte: 4, name: blocking_discharge, source: bank.blocking_discharge}
      - {byte: 6, name: offline, source: bank.missing_packs}
  - id: 0x373
    name: extremes
    signals:
      - {byte: 0, name: cell_min, source: pack.cell_min, scale: 0.001, unit: V}
      - {byte: 2, name: cell_max, source: pack.cell_max, scale: 0.001, unit: V}
      - {byte: 4, name: temperature_min, source: pack.cell_temperature_min, offset: -273.15,
         unit: °C, absent: omit}
      - {byte: 6, name: temperature_max, source: pack.cell_temperature_max, offset: -273.15,
         unit: °C, absent: omit}
  - id: 0x379
    name: installed
    length: 8
    signals:
      - {byte: 0, name: installed_capacity, source: pack.capacity_ah, unit: Ah, stale: last}
