"""Talking to hardware: two small protocols, the VISA and serial links, and one module a family."""
