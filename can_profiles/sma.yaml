# For SMA's Sunny Island, which forbids every id that it does not list.
format: 1
bitrate: 500000
period: 1
alone: true
frames:
  # SMA rejects a current limit above 1200 A, so a higher one is sent as 1200 A.
  - id: 0x351
    name: limits
    signals:
      - {byte: 0, name: charge_voltage_limit, source: limit.charge_voltage, scale: 0.1, unit: V,
         accepted: [41, 63]}
      - {byte: 2, name: charge_current_limit, source: limit.charge_current, type: int16, scale: 0.1,
         unit: A, max: 1200, accepted: [0, 1200]}
      - {byte: 4, name: discharge_current_limit, source: limit.discharge_current, type: int16,
         scale: 0.1, unit: A, max: 1200, accepted: [0, 1200]}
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
  # Any alarm stops SMA in both directions, so after an undervoltage it would never recharge.
  # Only what stops the whole battery both ways is an alarm here. Every protection is a warning too,
  # and the current limits in 351 stop the direction that it concerns.
  - id: 0x35A
    name: alarms
    when_stale: send
    signals:
      - {byte: 0, bit: 0, type: pair, name: alarm_general, source: shutdown.other}
      - {byte: 0, bit: 2, type: pair, name: alarm_overvoltage, source: shutdown.overvoltage}
      - {byte: 0, bit: 4, type: pair, name: alarm_undervoltage,
         source: [shutdown.undervoltage, shutdown.low_charge]}
      - {byte: 0, bit: 6, type: pair, name: alarm_hot, source: shutdown.hot}
      - {byte: 0, bit: 8, type: pair, name: alarm_cold, source: shutdown.cold}
      - {byte: 0, bit: 10, type: pair, name: alarm_hot_to_charge, source: shutdown.hot}
      - {byte: 0, bit: 12, type: pair, name: alarm_cold_to_charge, source: shutdown.cold}
      - {byte: 0, bit: 14, type: pair, name: alarm_discharge_overcurrent,
         source: shutdown.discharge_overcurrent}
      - {byte: 0, bit: 16, type: pair, name: alarm_charge_overcurrent,
         source: shutdown.charge_overcurrent}
      - {byte: 0, bit: 18, type: pair, name: alarm_contactor, source: shutdown.switch}
      - {byte: 0, bit: 20, type: pair, name: alarm_short_circuit, value: false}
      - {byte: 0, bit: 22, type: pair, name: alarm_internal, source: shutdown.sensor, stale: true}
      - {byte: 0, bit: 24, type: pair, name: alarm_imbalance, source: shutdown.imbalance}
      - {byte: 4, bit: 0, type: pair, name: warning_general, source: [warning.other, alarm.other]}
      - {byte: 4, bit: 2, type: pair, name: warning_overvoltage,
         source: [warning.overvoltage, alarm.overvoltage]}
      - {byte: 4, bit: 4, type: pair, name: warning_undervoltage,
         source: [warning.undervoltage, alarm.undervoltage, warning.low_charge, alarm.low_charge]}
      - {byte: 4, bit: 6, type: pair, name: warning_hot,
         source: [warning.hot_to_discharge, alarm.hot_to_discharge]}
      - {byte: 4, bit: 8, type: pair, name: warning_cold,
         source: [warning.cold_to_discharge, alarm.cold_to_discharge]}
      - {byte: 4, bit: 10, type: pair, name: warning_hot_to_charge,
         source: [warning.hot_to_charge, alarm.hot_to_charge]}
      - {byte: 4, bit: 12, type: pair, name: warning_cold_to_charge,
         source: [warning.cold_to_charge, alarm.cold_to_charge]}
      - {byte: 4, bit: 14, type: pair, name: warning_discharge_overcurrent,
         source: [warning.discharge_overcurrent, alarm.discharge_overcurrent]}
      - {byte: 4, bit: 16, type: pair, name: warning_charge_overcurrent,
         source: [warning.charge_overcurrent, alarm.charge_overcurrent]}
      - {byte: 4, bit: 18, type: pair, name: warning_contactor,
         source: [warning.switch, alarm.switch]}
      - {byte: 4, bit: 20, type: pair, name: warning_short_circuit, value: false}
      - {byte: 4, bit: 22, type: pair, name: warning_internal,
         source: [warning.sensor, alarm.sensor, bank.missing_packs], stale: true}
      - {byte: 4, bit: 24, type: pair, name: warning_imbalance,
         source: [warning.imbalance, alarm.imbalance]}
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
