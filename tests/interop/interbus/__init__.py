"""INTERBUS behind a PLC that pymodbus plays."""
