"""The only code that touches an OpenDSS engine or parses .dss text."""
