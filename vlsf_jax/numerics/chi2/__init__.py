"""The noncentral χ² law in logs, from which the public `ncx2` and the paper's λ are made."""
