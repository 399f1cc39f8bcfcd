# The alarms and warnings as Victron takes them. A short circuit shows as a discharge overcurrent.
format: 1
frames:
  - id: 0x35A
    name: alarms
    when_stale: send
    signals:
      - {byte: 0, bit: 0, type: pair, name: alarm_general, source: alarm.other}
      - {byte: 0, bit: 2, type: pair, name: alarm_overvoltage, source: alarm.overvoltage}
      - {byte: 0, bit: 4, type: pair, name: alarm_undervoltage,
         source: [alarm.undervoltage, alarm.low_charge]}
      - {byte: 0, bit: 6, type: pair, name: alarm_hot, source: alarm.hot_to_discharge}
      - {byte: 0, bit: 8, type: pair, name: alarm_cold, source: alarm.cold_to_discharge}
      - {byte: 0, bit: 10, type: pair, name: alarm_hot_to_charge, source: alarm.hot_to_charge}
      - {byte: 0, bit: 12, type: pair, name: alarm_cold_to_charge, source: alarm.cold_to_charge}
      - {byte: 0, bit: 14, type: pair, name: alarm_discharge_overcurrent,
         source: alarm.discharge_overcurrent}
      - {byte: 0, bit: 16, type: pair, name: alarm_charge_overcurrent,
         source: alarm.charge_overcurrent}
      - {byte: 0, bit: 18, type: pair, name: alarm_contactor, source: alarm.switch}
      - {byte: 0, bit: 20, type: pair, name: alarm_short_circuit, value: false}
      - {byte: 0, bit: 22, type: pair, name: alarm_internal, source: alarm.sensor, stale: true}
      - {byte: 0, bit: 24, type: pair, name: alarm_imbalance, source: alarm.imbalance}
      - {byte: 4, bit: 0, type: pair, name: warning_general, source: warning.other}
      - {byte: 4, bit: 2, type: pair, name: warning_overvoltage, source: warning.overvoltage}
      - {byte: 4, bit: 4, type: pair, name: warning_undervoltage,
         source: [warning.undervoltage, warning.low_charge]}
      - {byte: 4, bit: 6, type: pair, name: warning_hot, source: warning.hot_to_discharge}
      - {byte: 4, bit: 8, type: pair, name: warning_cold, source: warning.cold_to_discharge}
      - {byte: 4, bit: 10, type: pair, name: warning_hot_to_charge, source: warning.hot_to_charge}
      - {byte: 4, bit: 12, type: pair, name: warning_cold_to_charge, source: warning.cold_to_charge}
      - {byte: 4, bit: 14, type: pair, name: warning_discharge_overcurrent,
         source: warning.discharge_overcurrent}
      - {byte: 4, bit: 16, type: pair, name: warning_charge_overcurrent,
         source: warning.charge_overcurrent}
      - {byte: 4, bit: 18, type: pair, name: warning_contactor, source: warning.switch}
      - {byte: 4, bit: 20, type: pair, name: warning_short_circuit, value: false}
      - {byte: 4, bit: 22, type: pair, name: warning_internal,
         source: [warning.sensor, bank.missing_packs], stale: true}
      - {byte: 4, bit: 24, type: pair, name: warning_imbalance, source: warning.imbalance}
