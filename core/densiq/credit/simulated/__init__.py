"""Any netting set, by compiled simulation."""
