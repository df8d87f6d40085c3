"""Plotly figures as plain dictionaries, which cost far less to build than validated graph objects."""
