# For Deye, Sofar, Growatt and others that take Pylontech's protocol 1.2.
# Not for Victron, which overrides the limits of a battery that it takes for a Pylontech.
format: 1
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
    signals:
      - {byte: 0, name: soc, source: pack.soc, round: down, unit: "%"}
      - {byte: 2, name: soh, source: pack.soh, max: 100, unit: "%", stale: last, absent: 100}
  - id: 0x356
    name: measurements
    signals:
      - {byte: 0, name: voltage, source: pack.voltage, type: int16, scale: 0.01, unit: V}
      - {byte: 2, name: current, source: pack.current, type: int16, scale: 0.1, unit: A,
         description: Positive while charging}
      - {byte: 4, name: temperature, source: pack.cell_temperature_mean, type: int16, scale: 0.1,
         unit: °C, absent: omit}
  - id: 0x359
    name: alarms
    when_stale: send
    signals:
      - {byte: 0, bit: 1, name: alarm_overvoltage, source: alarm.overvoltage}
      - {byte: 0, bit: 2, name: alarm_undervoltage, source: [alarm.undervoltage, alarm.low_charge]}
      - {byte: 0, bit: 3, name: alarm_hot, source: alarm.hot}
      - {byte: 0, bit: 4, name: alarm_cold, source: alarm.cold}
      - {byte: 0, bit: 7, name: alarm_discharge_overcurrent, source: alarm.discharge_overcurrent}
      - {byte: 0, bit: 8, name: alarm_charge_overcurrent, source: alarm.charge_overcurrent}
      - {byte: 0, bit: 11, name: alarm_system,
         source: [alarm.imbalance, alarm.sensor, alarm.switch, alarm.other], stale: true}
      - {byte: 2, bit: 1, name: warning_overvoltage, source: warning.overvoltage}
      - {byte: 2, bit: 2, name: warning_undervoltage,
         source: [warning.undervoltage, warning.low_charge]}
      - {byte: 2, bit: 3, name: warning_hot, source: warning.hot}
      - {byte: 2, bit: 4, name: warning_cold, source: warning.cold}
      - {byte: 2, bit: 7, name: warning_discharge_overcurrent,
         source: warning.discharge_overcurrent}
      - {byte: 2, bit: 8, name: warning_charge_overcurrent, source: warning.charge_overcurrent}
      - {byte: 2, bit: 11, name: warning_communication, source: bank.missing_packs, stale: true}
      - {byte: 4, name: modules, source: bank.packs, type: uint8, stale: last}
      - {byte: 5, name: tag, type: string, length: 2, value: PN}
  - id: 0x35C
    name: requests
    length: 2
    signals:
      - {byte: 0, bit: 3, name: full_charge_wanted, source: pack.full_charge_wanted, absent: false}
      - {byte: 0, bit: 4, name: charge_now_2, source: pack.charge_now, absent: false}
      - {byte: 0, bit: 5, name: charge_now_1, source: pack.charge_now, absent: false}
      - {byte: 0, bit: 6, name: discharge_allowed, source: limit.discharge_allowed}
      - {byte: 0, bit: 7, name: charge_allowed, source: limit.charge_allowed}
  - id: 0x35E
    name: maker
    signals:
      - {byte: 0, name: maker, type: string, length: 8, value: "PYLON   "}
