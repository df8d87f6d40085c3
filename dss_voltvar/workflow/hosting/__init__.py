"""Hosting capacity: the largest scale of the studied PV that each control keeps inside the limits."""
