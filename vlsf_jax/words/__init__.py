"""Which codewords a walk follows: the sent one, and any that a rule or an error bound adds."""
