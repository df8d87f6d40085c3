"""Certificates that a set of curves does not hunt."""
