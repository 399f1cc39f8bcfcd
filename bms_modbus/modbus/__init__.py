"""Modbus request handling, listeners and access rules."""
