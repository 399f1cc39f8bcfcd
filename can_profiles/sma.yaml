# For SMA's Sunny Island, which forbids every id that it does not list.
format: 1
include: parts/alarm_pairs.yaml
bitrate: 500000
period: 1
alone: true
frames:
  - id: 0x351
    name: limits
    signals:
      - {byte: 0, name: charge_voltage_limit, source: limit.charge_voltage, scale: 0.1, unit: V,
         accepted: [41, 63]}
      - {byte: 2, name: charge_current_limit, source: limit.charge_current, type: int16, scale: 0.1,
         unit: A}
      - {byte: 4, name: discharge_current_limit, source: limit.discharge_current, type: int16,
         scale: 0.1, unit: A}
      - {byte: 6, name: discharge_voltage_limit, source: limit.discharge_voltage, scale: 0.1,
         unit: V, accepted: [41, 48]}
  - id: 0x355
    name: charge
    signals:
      - {byte: 0, name: soc, source: pack.soc, round: down, unit: "%"}
      - {byte: 2, name: soh, source: pack.soh, max: 100, unit: "%", stale: last, absent: 100}
      - {byte: 4, name: soc_fine, source: pack.soc, scale: 0.01, round: down, unit: "%"}
  - id: 0x356
    name: measurements
    signals:
      - {byte: 0, name: voltage, source: pack.voltage, type: int16, scale: 0.01, unit: V}
      - {byte: 2, name: current, source: pack.current, type: int16, scale: 0.1, unit: A,
         description: Positive while charging}
      - {byte: 4, name: temperature, source: pack.cell_temperature_mean, type: int16, scale: 0.1,
         unit: °C, absent: marker}
  - id: 0x35E
    name: maker
    signals:
      - {byte: 0, name: maker, type: string, length: 8, value: BMS-MB}
  - id: 0x35F
    name: battery
    when_stale: send
    signals:
      - {byte: 0, name: battery_type, value: null}
      - {byte: 2, name: version, value: null}
      - {byte: 4, name: capacity, source: pack.capacity_ah, unit: Ah, stale: last, absent: marker}
      - {byte: 6, name: maker_code, value: null}
