"""Numbers, arrays, codes and tables, as people type them and as their programs save them."""
