"""The files that a study keeps. Every format carries its version; docs/files.md describes them."""
