from bms_modbus.cli.main import main

main()
