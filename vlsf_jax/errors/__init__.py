"""How often a code errs: counted errors, the error bound, and calibration."""
