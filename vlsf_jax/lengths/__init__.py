"""How long a code is: the law of τ at a point or on a curve, and the inverse questions."""
