# Three makes of BMS behind one gateway. Each has the common layout under its own unit id.
format: 1
batteries:
  - {unit: 1, name: rack-a, driver: tul, port: /dev/serial/by-id/usb-example-a}
  - {unit: 2, name: rack-b, driver: jbd, port: /dev/serial/by-id/usb-example-b}
  - unit: 3
    name: rack-c
    driver: jk
    port: /dev/serial/by-id/usb-example-c
    map: sunspec
    ratings: {capacity_ah: 280, energy_wh: 14300, max_charge_w: 5000, max_discharge_w: 7500}

modbus:
  tcp: {listen: "0.0.0.0:502"}  # anyone may read; only this machine may write
