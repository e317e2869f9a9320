"""How often a code errs: real decoders, the error bound, and calibration."""
