"""Ipopt's options, statuses and signs, which the users of several libraries bring along."""

IPOPT_VERSION = (3, 14, 0)  # the release whose conventions these are, for code that checks it
