"""Attackers that choose their own moves: trained ones, and users' classes. Both backends play them."""
