# Alerts for a fleet of gateways. List this file under `rule_files` in prometheus.yml, and name the
# scrape job bms-modbus. Stale values have no series, so keep the first two rules in any case:
# without them a silent battery raises none of the others.
groups:
  - name: bms-modbus
    rules:
      - alert: GatewayDown
        expr: up{job="bms-modbus"} == 0
        for: 2m
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: BatteryDataStale
        expr: bms_data_valid == 0
        for: 2m
        annotations:
          summary: "{{ $labels.battery }} on {{ $labels.instance }} has no fresh data"
      - alert: BatteryEvent
        expr: bms_event_active == 1
        annotations:
          summary: "{{ $labels.battery }} reports {{ $labels.event }}"
      - alert: CellsOutOfBalance
        expr: bms_pack_cell_max_volts - bms_pack_cell_min_volts > 0.1
        for: 30m
        annotations:
          summary: "The cells of {{ $labels.battery }} differ by more than 100 mV"
      - alert: HistoryNotRecorded
        expr: bms_history_up == 0
        for: 10m
        annotations:
          summary: "{{ $labels.instance }} cannot write its history; its log says why"
